"""UK taxes and benefits, April 1993 to April 2012: a module of rules and a file of dated rates for each.

The rules and rates follow FORTAX, by Andrew Shephard and Jonathan Shaw. Each module's `assess` works out
weekly amounts for a block of families (see `block`).
"""
