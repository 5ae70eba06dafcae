"""The steps of a year (events, decisions and consumption), and the model that lists them."""
