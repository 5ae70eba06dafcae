"""The population engine: it moves chunks of households through the years, and streams them to a panel."""
