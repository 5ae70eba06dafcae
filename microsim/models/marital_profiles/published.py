"""The figures that Moffitt (1984) gives in words, in section 3. His profiles appear only as a chart."""

MEAN_LOG_INITIAL_WAGE = 0.45  # Table I, note 1
BIRTHS = {1: 0.10, 3: 0.28, 11: 0.10}  # by year of marriage
EMPLOYMENT = {1: 0.44, 6: 0.37, 9: 0.50}
LATER_WAGE_GROWTH = 0.02

# Each change's effect on the yearly probabilities of a birth and of work, and on the log wage in year 9.
EFFECTS = {
    "initial wage 1% higher": (-0.0006, 0.005, None),
    "initial wage 10% higher": (-0.005, 0.05, 0.12),
    "a year more of schooling": (-0.005, None, None),
}

CHILDLESS_WAGE_GROWTH = 0.0275  # the middle of 2.5 to 3%
WAGE_GROWTH_AFTER_A_BIRTH = 0.01  # an upper bound

# By decade, latest first: schooling gained, and the growth of men's income and of young women's wages.
DECADES = {"1960s": (1.2, 0.25, 0.24), "1950s": (1.3, 0.21, 0.05)}
# The changes that his model gives, at 22, in the probabilities of a birth and of work.
BACKCAST = {"1960s": (-0.02, 0.12), "1950s": (-0.005, 0.02)}
