"""Fitting parameters to data, by simulated moments or by maximum likelihood."""
