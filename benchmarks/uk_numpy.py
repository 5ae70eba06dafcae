"""The UK rules in plain NumPy: the benchmark's yardstick, and a second reading for the tests.

It shares no code with the compiled rules. It works on whole arrays, computes each shared quantity once, and
skips whatever is not in force in the year. It covers earnings only, in pounds a week.
"""

from types import SimpleNamespace

import numpy as np

TAXES = ("income_tax", "national_insurance", "council_tax")


def positive(amount):
    return np.maximum(amount, 0.0)


def income_tax(f, r):
    def taxable(earnings):
        allowance = r.personal_allowance / 52
        if r.allowance_taper_threshold is not None:
            excess = positive(earnings - r.allowance_taper_threshold / 52)
            allowance = positive(allowance - r.allowance_taper * excess)
        return positive(earnings - allowance)

    def due(income):
        tax = r.starting_rate * income
        tax += (r.basic_rate - r.starting_rate) * positive(income - r.starting_rate_limit / 52)
        tax += (r.higher_rate - r.basic_rate) * positive(income - r.basic_rate_limit / 52)
        if r.higher_rate_limit is not None:
            tax += (r.additional_rate - r.higher_rate) * positive(income - r.higher_rate_limit / 52)
        return tax

    first = taxable(np.maximum(f.earnings, f.partner_earnings))
    second = taxable(np.minimum(f.earnings, f.partner_earnings))
    relief = 0.0
    if r.couples_allowance:
        allowance = (f.parent | (f.couple & f.married)) * (r.couples_allowance / 52)
        if r.couples_allowance_at_marginal_rate:
            used = np.minimum(first, allowance)
            first, second = first - used, positive(second - (allowance - used))
        else:
            relief = allowance * r.couples_allowance_relief_rate
    if r.childrens_credit:
        credit = (f.under(16) > 0) * r.childrens_credit + (f.under(1) > 0) * r.childrens_credit_baby
        relief += positive(credit / 52 - r.childrens_credit_taper * positive(first - r.basic_rate_limit / 52))
    first, second = due(first), due(second)
    used = np.minimum(first, relief)
    first, second = first - used, positive(second - (relief - used))
    return first + second, np.where(f.earnings >= f.partner_earnings, first, second)


def national_insurance(earnings, r):
    due = r.entry_rate * r.threshold + r.main_rate * (np.minimum(earnings, r.upper_limit) - r.threshold)
    if r.upper_rate:
        due += r.upper_rate * positive(earnings - r.upper_limit)
    return np.where(earnings >= r.threshold, due, 0.0)


def child_amounts(f, r):
    amounts = (r.child_0_to_10, r.child_11_to_15, r.child_16_to_17, r.child_18, 0.0)
    steps = zip((11, 16, 18, 19), amounts, amounts[1:], strict=False)
    return sum((amount - following) * f.under(age) for age, amount, following in steps if amount != following)


def childcare(f, r):
    young = f.under(r.childcare_max_age + 1)
    cap = np.where(young > 1, r.childcare_cap_more_children, young * r.childcare_cap_one_child)
    return np.minimum(f.childcare, cap) * (f.fewest_hours >= r.childcare_hours)


def needs_and_disregard(f, r):
    single = np.where(f.age < 25, r.single_under_25, r.single)
    adults = np.where(f.couple, r.couple, np.where(f.parent, r.lone_parent + r.lone_parent_premium, single))
    alone = np.where(f.parent, r.disregard_lone_parent, r.disregard_single)
    needs = adults + f.parent * r.family_premium + child_amounts(f, r)
    return needs, np.where(f.couple, r.disregard_couple, alone)


def works(f, hours, age):
    return ((f.hours >= hours) & (f.age >= age)) | ((f.partner_hours >= hours) & (f.partner_age >= age))


def family_credit(f, r, net_earnings):
    maximum = r.adult + child_amounts(f, r) + (f.most_hours >= r.full_time_hours) * r.full_time_credit
    if r.childcare_disregarded:
        net_earnings = net_earnings - childcare(f, r)
    else:
        maximum += r.childcare_share * childcare(f, r)
    award = maximum - r.taper * positive(net_earnings - r.threshold)
    return np.where(f.parent & (f.most_hours >= r.minimum_hours) & (award >= r.minimum_payment), award, 0.0)


def tax_credits(f, r):
    joint = f.hours + f.partner_hours
    with_children = (f.most_hours >= r.minimum_hours) & (~f.couple | (joint >= r.couple_joint_hours))
    due = np.where(f.parent, with_children, works(f, r.full_time_hours, r.childless_minimum_age))
    working = np.where(f.couple | f.parent, r.couple_or_lone_parent, r.single)
    working = (working + (joint >= r.full_time_hours) * r.full_time_credit) / 52
    working = due * (working + r.childcare_share * childcare(f, r))
    children = f.under(19) * (r.per_child / 52)
    element = (f.parent * r.family_element + (f.under(1) > 0) * r.baby_element) / 52
    threshold = np.where(due, r.threshold / 52, r.threshold_child_only / 52)
    left = working - r.taper * positive(f.gross - threshold)
    if r.family_element_protected:
        start = np.maximum(threshold + (working + children) / r.taper, r.second_threshold / 52)
        child = positive(children + np.minimum(left, 0))
        child += positive(element - r.second_taper * positive(f.gross - start))
    else:
        child = positive(children + element + np.minimum(left, 0))
    paid = positive(left) + child >= r.minimum_payment
    return paid * positive(left), paid * child, element


def rebate_excess(f, r, net_earnings, out):
    needs, disregard = needs_and_disregard(f, r)
    care = childcare(f, r)
    income = positive(net_earnings - disregard - (care if r.childcare_from_earnings_only else 0))
    due = f.parent & (f.most_hours >= r.parent_hours) & (f.hours + f.partner_hours >= r.parent_joint_hours)
    if r.childless_hours is not None:
        due |= ~f.parent & works(f, r.childless_hours, r.childless_minimum_age)
    credit = out["family_credit"] + out["working_tax_credit"] - due * r.hours_disregard
    income = income + positive(credit) if r.hours_disregard_from_credit_only else positive(income + credit)
    if not r.childcare_from_earnings_only:
        income = positive(income + out["child_tax_credit"] - care)
    if r.counts_child_benefit:
        income += out["child_benefit"]
    if r.baby_premium:
        needs += r.baby_premium * f.under(1)
    return positive(income - needs) * (out["income_support"] == 0)


def grouped_rates(system):
    """A system's rates as `rates.income_tax.basic_rate` and so on."""
    groups = {}
    for name, value in system.values().items():
        group, _, rate = name.partition(".")
        groups.setdefault(group, {})[rate] = value
    return SimpleNamespace(**{group: SimpleNamespace(**rates) for group, rates in groups.items()})


def assess(family, rates):
    """Every programme and net income, for one-dimensional families whose absent partners earn nothing."""
    f, counts = SimpleNamespace(**vars(family)), {}

    def under(age):
        if age not in counts:
            counts[age] = sum(((child >= 0) & (child < age) for child in f.child_ages), np.zeros(len(f.age)))
        return counts[age]

    f.under, f.parent, f.gross = under, under(19) > 0, f.earnings + f.partner_earnings
    f.most_hours = np.maximum(f.hours, f.partner_hours)
    f.fewest_hours = np.where(f.couple, np.minimum(f.hours, f.partner_hours), f.hours)
    out = dict.fromkeys(("family_credit", "working_tax_credit", "child_tax_credit"), 0.0)

    out["income_tax"], own_tax = income_tax(f, rates.income_tax)
    own_insurance = national_insurance(f.earnings, rates.national_insurance)
    out["national_insurance"] = own_insurance + national_insurance(
        f.partner_earnings, rates.national_insurance
    )
    r = rates.council_tax
    out["council_tax"] = np.where(f.couple, r.band_d, r.band_d * (1 - r.single_discount))
    net_earnings = f.gross - out["income_tax"] - out["national_insurance"]

    r = rates.child_benefit
    first = r.eldest_child - r.other_child + ~f.couple * r.lone_parent
    out["child_benefit"] = f.parent * first + under(19) * r.other_child
    if rates.family_credit.in_force:
        out["family_credit"] = family_credit(f, rates.family_credit, net_earnings)
    if rates.child_tax_credit.in_force:
        out["working_tax_credit"], out["child_tax_credit"], element = tax_credits(f, rates.tax_credits)

    r = rates.income_support
    needs, disregard = needs_and_disregard(f, r)
    income = positive(net_earnings - disregard)
    if not r.disregard_shared:
        own = f.earnings - own_tax - own_insurance
        each = positive(own - disregard / 2) + positive(net_earnings - own - disregard / 2)
        income = np.where(f.couple, each, income)
    if r.counts_child_benefit:
        income += out["child_benefit"]
    out["income_support"] = positive(needs - income) * (f.most_hours < r.hours_limit)

    r = rates.rebates
    excess = rebate_excess(f, r, net_earnings, out)
    housing = f.rent - r.housing_benefit_taper * excess
    out["housing_benefit"] = np.where(housing >= r.minimum_housing_benefit, housing, 0.0)
    out["council_tax_benefit"] = positive(out["council_tax"] - r.council_tax_benefit_taper * excess)

    meals = out["income_support"] > 0
    grant = meals | (out["family_credit"] > 0)
    if rates.child_tax_credit.in_force:
        grant |= out["child_tax_credit"] > element + 1e-9
        poor = f.gross <= rates.tax_credits.threshold_child_only / 52
        meals |= poor & (out["child_tax_credit"] > 0) & (out["working_tax_credit"] == 0)
    if rates.maternity_grant.first_child_only:
        grant &= under(16) == under(1)
    out["maternity_grant"] = grant * under(1) * (rates.maternity_grant.amount / 52)
    out["free_school_meals"] = meals * (under(19) - under(5)) * rates.free_school_meals.per_child

    net_income = f.gross.copy()
    for name, amount in out.items():
        if np.ndim(amount):
            (np.subtract if name in TAXES else np.add)(net_income, amount, out=net_income)
    return {**out, "net_income": net_income}
