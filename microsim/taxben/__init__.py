"""Taxes and benefits: the interface, building blocks for plug-ins, and the shipped systems."""
