"""Figures printed by Blundell, Costa Dias, Meghir and Shaw (2013). Triples run from secondary to higher."""

# Table 1: the shares of lone mothers, mothers in couples and childless women, and their standard errors.
FAMILIES = {
    "aged 19-50": ((0.137, 0.439, 0.424), (0.008, 0.011, 0.011)),
    "aged 30-45": ((0.165, 0.582, 0.253), (0.011, 0.015, 0.013)),
    "aged 30-45, secondary": ((0.213, 0.571, 0.216), (0.017, 0.020, 0.017)),
    "aged 30-45, further": ((0.144, 0.612, 0.244), (0.019, 0.026, 0.023)),
    "aged 30-45, higher": ((0.048, 0.564, 0.388), (0.016, 0.036, 0.036)),
}

# Table 5, in points.
SHORT_RUN_EFFECT = {"paper's simulation": 3.9, "paper's data": 4.2}

# Table 6: the extensive elasticity, its derivative, and the intensive elasticity; Frisch and then Marshall.
ELASTICITIES = {
    "all": ((0.90, 0.71, 0.45), (0.50, 0.40, 0.38)),
    "secondary": ((1.97, 1.27, 0.88), (0.93, 0.60, 0.63)),
    "further": ((0.68, 0.56, 0.40), (0.46, 0.38, 0.37)),
    "higher": ((0.28, 0.26, 0.19), (0.18, 0.16, 0.18)),
    "lone mothers": ((4.23, 2.40, 0.97), (1.93, 1.09, 0.78)),
    "mothers in couples": ((0.70, 0.52, 0.62), (0.51, 0.38, 0.50)),
    "childless women": ((0.52, 0.49, 0.33), (0.26, 0.24, 0.20)),
}

# From here to Table 12, a key is a reform and whether education is "fixed" or "free" to respond. A fourth
# figure is the paper's "all", which in every row is the plain mean of the three before it.

# Tables 7 (revenue neutral) and 10: the change in employment in points, of lone mothers and those in couples.
NEUTRAL_EMPLOYMENT = {
    ("wftc_and_income_support", "fixed"): ((3.8, 3.5, 1.5, 2.9), (-6.0, -4.4, -1.7, -4.0)),
    ("wftc_alone", "fixed"): ((12.4, 12.0, 7.3, 10.6), (-5.2, -3.5, -1.3, -3.3)),
    ("both_with_old_taper", "fixed"): ((2.1, 1.4, -0.6, 0.9), (-2.7, -2.2, -0.7, -1.9)),
    ("wftc_and_income_support", "free"): ((3.8, 3.0, -3.6, 1.0), (-6.1, -4.7, -3.2, -4.7)),
    ("wftc_alone", "free"): ((12.4, 11.8, 4.0, 9.4), (-5.3, -3.7, -2.2, -3.7)),
    ("both_with_old_taper", "free"): ((2.1, 0.9, -4.6, -0.4), (-2.8, -2.4, -1.8, -2.3)),
}
UNFUNDED_EMPLOYMENT = {
    ("wftc_and_income_support", "fixed"): ((3.8, 3.6, 1.6, 3.0), (-5.9, -4.3, -1.7, -4.0)),
    ("wftc_alone", "fixed"): ((12.4, 12.0, 7.3, 10.6), (-5.1, -3.5, -1.3, -3.3)),
    ("both_with_old_taper", "fixed"): ((2.1, 1.4, -0.4, 1.0), (-2.6, -2.2, -0.8, -1.9)),
    ("wftc_and_income_support", "free"): ((3.8, 3.3, -2.8, 1.4), (-5.9, -4.5, -3.0, -4.4)),
    ("wftc_alone", "free"): ((12.4, 11.8, 4.3, 9.5), (-5.1, -3.6, -2.1, -3.6)),
    ("both_with_old_taper", "free"): ((2.1, 1.1, -3.6, -0.1), (-2.6, -2.3, -1.7, -2.2)),
}

# Table 8, in percent. The baseline's is 23.
NEUTRAL_BASIC_RATE = {
    ("wftc_and_income_support", "fixed"): 24.7,
    ("wftc_alone", "fixed"): 24.0,
    ("both_with_old_taper", "fixed"): 24.3,
    ("wftc_and_income_support", "free"): 25.6,
    ("wftc_alone", "free"): 24.6,
    ("both_with_old_taper", "free"): 24.9,
}

# Table 9, in percent.
BASELINE_EDUCATION = (30.4, 47.5, 22.1)
NEUTRAL_EDUCATION = {
    ("wftc_and_income_support", "free"): (32.3, 47.1, 20.6),
    ("wftc_alone", "free"): (31.7, 47.3, 21.0),
    ("both_with_old_taper", "free"): (31.8, 47.2, 21.0),
}

# Tables 11 and 12, in percent: lifetime gross earnings, lifetime disposable income, and welfare.
LIFETIME = {
    ("wftc_and_income_support", "fixed"): (
        (-0.97, -1.02, -0.70, -0.89),
        (0.63, -0.85, -1.7, -0.6),
        (2.06, 0.53, -1.0, 0.53),
    ),
    ("wftc_and_income_support", "free"): (
        (-1.23, -1.48, -3.25, -1.99),
        (0.11, -1.76, -4.15, -1.93),
        (1.69, -0.32, -1.66, -0.10),
    ),
    ("tax_cut", "fixed"): ((0.29, 0.21, 0.09, 0.20), (0.57, 0.74, 0.90, 0.74), (0.40, 0.94, 0.77, 0.71)),
    ("tax_cut", "free"): ((0.63, 0.23, 0.10, 0.32), (0.72, 0.79, 0.95, 0.82), (0.42, 0.98, 0.81, 0.74)),
    ("tax_credits", "fixed"): (
        (1.32, -0.01, -0.18, 0.37),
        (1.66, 0.61, 0.03, 0.77),
        (1.58, 1.30, 0.21, 1.03),
    ),
    ("tax_credits", "free"): (
        (0.95, -0.13, -1.04, -0.07),
        (1.15, 0.30, -0.57, 0.29),
        (1.11, 0.91, 0.15, 0.72),
    ),
    ("income_support", "fixed"): (
        (-2.49, -1.34, -0.38, -1.40),
        (-0.32, -0.48, -0.21, -0.34),
        (0.90, 0.70, 0.09, 0.56),
    ),
    ("income_support", "free"): (
        (-2.05, -1.16, -0.89, -1.36),
        (-0.27, -0.45, -0.51, -0.41),
        (0.72, 0.55, 0.07, 0.45),
    ),
}
WELFARE_BEFORE_EDUCATION = {
    ("wftc_and_income_support", "free"): 0.16,
    ("tax_cut", "free"): 0.68,
    ("tax_credits", "free"): 0.78,
    ("income_support", "free"): 0.46,
}
# The notes to Table 12: what the money buys, in points of the basic rate or in pounds a week.
EQUAL_COST = {
    ("tax_cut", "fixed"): -0.93,
    ("tax_credits", "fixed"): 22.2,
    ("income_support", "fixed"): 4.2,
    ("tax_cut", "free"): -0.97,
    ("tax_credits", "free"): 16.6,
    ("income_support", "free"): 3.4,
}

# Tables 14 to 19: the survey's figures, and then those of the authors' simulation.
COLUMNS = ("paper's data", "paper's simulation")
FIT = {
    "Table 14": {
        "employment, single women": ((0.60, 0.82, 0.92), (0.59, 0.83, 0.95)),
        "employment, lone mothers": ((0.40, 0.66, 0.91), (0.43, 0.61, 0.81)),
        "employment, lone mothers, child 0-2": ((0.17, 0.31, 0.73), (0.23, 0.39, 0.56)),
        "employment, lone mothers, child 3-5": ((0.31, 0.57, 0.76), (0.39, 0.57, 0.78)),
        "employment, lone mothers, child 6-10": ((0.48, 0.74, 0.94), (0.49, 0.66, 0.85)),
        "employment, lone mothers, child 11-18": ((0.61, 0.89, 0.99), (0.60, 0.79, 0.92)),
        "employment, married women": ((0.68, 0.80, 0.89), (0.65, 0.79, 0.88)),
        "employment, married mothers": ((0.60, 0.71, 0.83), (0.60, 0.73, 0.85)),
        "employment, married mothers, child 0-2": ((0.40, 0.58, 0.77), (0.35, 0.54, 0.75)),
        "employment, married mothers, child 3-5": ((0.54, 0.70, 0.81), (0.58, 0.73, 0.86)),
        "employment, married mothers, child 6-10": ((0.69, 0.79, 0.92), (0.70, 0.81, 0.90)),
        "employment, married mothers, child 11-18": ((0.77, 0.87, 0.91), (0.75, 0.88, 0.94)),
        "employment, married women, partner working": ((0.74, 0.81, 0.89), (0.71, 0.83, 0.90)),
    },
    "Table 15": {
        "part-time, single women": ((0.11, 0.07, 0.03), (0.10, 0.05, 0.01)),
        "part-time, lone mothers": ((0.17, 0.14, 0.05), (0.18, 0.16, 0.09)),
        "part-time, lone mothers, child 0-2": ((0.12, 0.11, 0.16), (0.16, 0.17, 0.11)),
        "part-time, lone mothers, child 3-5": ((0.20, 0.19, 0.15), (0.34, 0.35, 0.24)),
        "part-time, lone mothers, child 6-10": ((0.20, 0.17, 0.11), (0.13, 0.10, 0.07)),
        "part-time, lone mothers, child 11-18": ((0.15, 0.09, 0.00), (0.12, 0.07, 0.00)),
        "part-time, married women": ((0.18, 0.15, 0.11), (0.19, 0.16, 0.11)),
        "part-time, married mothers": ((0.23, 0.22, 0.17), (0.23, 0.21, 0.15)),
        "part-time, married mothers, child 0-2": ((0.20, 0.23, 0.20), (0.14, 0.16, 0.12)),
        "part-time, married mothers, child 3-5": ((0.27, 0.27, 0.22), (0.35, 0.36, 0.26)),
        "part-time, married mothers, child 6-10": ((0.28, 0.24, 0.17), (0.29, 0.24, 0.15)),
        "part-time, married mothers, child 11-18": ((0.20, 0.12, 0.06), (0.17, 0.11, 0.08)),
        "part-time, married women, partner working": ((0.20, 0.15, 0.11), (0.21, 0.16, 0.11)),
    },
    "Table 16": {
        "single women, into work": ((0.13, 0.23, 0.53), (0.17, 0.22, 0.33)),
        "single women, out of work": ((0.07, 0.04, 0.02), (0.07, 0.02, 0.01)),
        "single women, out of work, wage below p10": ((0.13, 0.10, 0.01), (0.10, 0.07, 0.05)),
        "single women, out of work, wage below p50": ((0.09, 0.07, 0.04), (0.08, 0.04, 0.03)),
        "single women, out of work, wage below p90": ((0.07, 0.04, 0.02), (0.07, 0.03, 0.01)),
        "married women, into work": ((0.14, 0.18, 0.24), (0.14, 0.17, 0.22)),
        "married women, out of work": ((0.06, 0.04, 0.03), (0.08, 0.05, 0.03)),
        "married women, out of work, wage below p10": ((0.12, 0.12, 0.05), (0.15, 0.14, 0.20)),
        "married women, out of work, wage below p50": ((0.06, 0.06, 0.04), (0.10, 0.08, 0.09)),
        "married women, out of work, wage below p90": ((0.05, 0.04, 0.03), (0.08, 0.05, 0.04)),
    },
    "Table 17": {
        "return to log experience": ((0.10, 0.12, 0.17), (0.11, 0.19, 0.21)),
        "autocorrelation of residuals": ((0.96, 0.95, 0.92), (0.92, 0.94, 0.89)),
        "variance of innovations": ((0.01, 0.01, 0.01), (0.01, 0.01, 0.01)),
        "wage growth after full-time work": ((0.02, 0.02, 0.03), (0.01, 0.01, 0.01)),
        "wage growth after part-time work": ((-0.03, -0.06, -0.01), (0.00, -0.01, -0.01)),
        "wage growth after no work": ((-0.02, -0.04, -0.05), (-0.01, -0.03, -0.03)),
        "full-time log wage, mean": ((1.85, 2.07, 2.36), (1.84, 2.08, 2.40)),
        "full-time wages below imputed p10": ((0.10, 0.10, 0.10), (0.11, 0.08, 0.05)),
        "full-time wages below imputed p25": ((0.25, 0.25, 0.25), (0.25, 0.24, 0.20)),
        "full-time wages below imputed p50": ((0.50, 0.50, 0.50), (0.51, 0.49, 0.49)),
        "full-time wages below imputed p75": ((0.75, 0.75, 0.75), (0.75, 0.76, 0.75)),
        "full-time wages below imputed p90": ((0.90, 0.90, 0.90), (0.90, 0.89, 0.89)),
        "part-time log wage, mean": ((1.69, 1.95, 2.27), (1.69, 1.81, 2.10)),
        "part-time wages below imputed p10": ((0.10, 0.10, 0.10), (0.08, 0.10, 0.05)),
        "part-time wages below imputed p25": ((0.25, 0.25, 0.25), (0.20, 0.26, 0.32)),
        "part-time wages below imputed p50": ((0.50, 0.50, 0.50), (0.43, 0.64, 0.78)),
        "part-time wages below imputed p75": ((0.75, 0.75, 0.75), (0.76, 0.91, 0.96)),
        "part-time wages below imputed p90": ((0.90, 0.90, 0.90), (0.94, 0.98, 0.99)),
    },
    "Table 18": {
        "first log wage, mean": ((1.63, 1.62, 1.89), (1.61, 1.61, 1.93)),
        "first log wage, variance": ((0.08, 0.07, 0.11), (0.06, 0.06, 0.09)),
        "first wages below imputed p25": ((0.25, 0.25, 0.25), (0.31, 0.27, 0.21)),
        "first wages below imputed p75": ((0.75, 0.75, 0.75), (0.73, 0.83, 0.79)),
    },
    "Table 19": {
        "share of women": ((0.30, 0.47, 0.21), (0.30, 0.47, 0.21)),
        "working mothers of under-fives who pay for childcare": ((0.29, 0.40, 0.41), (0.30, 0.37, 0.40)),
    },
}
