"""What Ejrnæs and Jørgensen (2016) print. Results are those that they simulate, by skill."""

UNINTENDED_SHARE = {"low": 0.097, "high": 0.073}  # Table A.2, column 4

# Table 7, by the number of children at home after the birth
UNINTENDED_BY_PARITY = {
    ("low", 1): 0.074, ("low", 2): 0.096, ("low", 3): 0.730,
    ("high", 1): 0.089, ("high", 2): 0.049, ("high", 3): 0.085,
}  # fmt: skip

# Table 8
SAVING_RATE = {
    ("low", "another child"): -0.062, ("low", "if unintended"): 0.037,
    ("high", "another child"): -0.055, ("high", "if unintended"): 0.025,
}  # fmt: skip

# Table 9: the preferences estimated at other failure rates, low then high skilled
OTHER_RATES = {
    0.005: {
        "failure_rate": 0.005,
        "risk_aversion": [1.166, 1.356],
        "first_child_utility": [0.864, 0.338],
        "second_child_utility": [0.886, 0.307],
        "third_child_utility": [0.207, 0.231],
        "child_needs": [0.139, 0.108],
    },
    0.03: {
        "failure_rate": 0.03,
        "risk_aversion": [1.105, 1.307],
        "first_child_utility": [1.738, 0.530],
        "second_child_utility": [0.014, 0.586],
        "third_child_utility": [0.176, 0.399],
        "child_needs": [0.136, 0.175],
    },
}

# Table 9: percent unintended, of all births and then of first, second and third children
UNINTENDED_AT_OTHER_RATES = {
    0.005: {"low": (2.9, 2.2, 2.8, 18.1), "high": (2.2, 2.7, 1.5, 2.2)},
    0.03: {"low": (22.3, 9.3, 97.2, 80.3), "high": (13.7, 18.7, 7.2, 15.0)},
}

# Table 10: the compensating payment in years of income, by the births that a couple has
COSTS = {
    ("an unintended birth", "low"): 1.06, ("an unintended birth", "high"): 0.25,
    ("first child unintended", "low"): 0.27, ("first child unintended", "high"): 0.23,
    ("second child unintended", "low"): 0.56, ("second child unintended", "high"): 0.20,
    ("third child unintended", "low"): 5.04, ("third child unintended", "high"): 0.42,
    ("no unintended birth", "low"): 0.04, ("no unintended birth", "high"): 0.02,
    ("all couples", "low"): 0.26, ("all couples", "high"): 0.07,
}  # fmt: skip
UNINTENDED_FROM_TWENTY = {"low": 0.12, "high": 0.09}  # Table 10's shares

WEALTH_AT_FIRST_TRY = {"low": 0.74, "high": 0.91}  # section 5
