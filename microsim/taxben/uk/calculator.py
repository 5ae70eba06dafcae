"""Runs the UK's programmes over blocks of families, in one compiled pass for every year and reform."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from microsim.base.buffers import aligned_bytes
from microsim.base.errors import MicrosimError
from microsim.base.kernels import kernel
from microsim.taxben.family import MONEY, Family, as_numbers, describe, weeks_in
from microsim.taxben.uk import (
    child_benefit,
    circumstances,
    council_tax,
    family_credit,
    free_school_meals,
    income_support,
    income_tax,
    maternity_grant,
    national_insurance,
    rebates,
    tax_credits,
)
from microsim.taxben.uk.block import INPUTS, LAYOUT, PROGRAMMES, ROW_LENGTH, ROWS, WIDTH, Block
from microsim.taxben.uk.broadcasting import input_table, lay_out, read_block, readable
from microsim.taxben.uk.statute import RATES, Statute, units

_ROW = {name: row for row, name in enumerate(ROWS)}
_INPUT_ROWS = [_ROW[name] for name in INPUTS]
_MONEY_ROWS = [_ROW[name] for name in MONEY]
_FIRST_CHILD = len(ROWS)
_PAID = np.dtype([(name, np.bool_) for name in PROGRAMMES])


@kernel
def _assess_block(family: Block, child_ages: np.ndarray, rates: Any, pays: Any) -> None:
    tax, insurance, council, children, credit, credits, support, rebate, grant, meals = rates
    circumstances.describe_adults(family)
    circumstances.count_children(family, child_ages)
    if pays.income_tax:
        income_tax.assess(family, tax)
    if pays.national_insurance:
        national_insurance.assess(family, insurance)
    if pays.council_tax:
        council_tax.assess(family, council)
    if not (pays.income_tax and pays.national_insurance):
        circumstances.share_taxes(family, pays.income_tax, pays.national_insurance)
    circumstances.deduct_taxes(family)
    if pays.child_benefit:
        child_benefit.assess(family, children)
    if pays.family_credit:
        family_credit.assess(family, credit)
    if pays.working_tax_credit or pays.child_tax_credit:
        tax_credits.assess(family, credits, pays.working_tax_credit, pays.child_tax_credit)
    if pays.income_support:
        income_support.assess(family, support)
    if pays.housing_benefit or pays.council_tax_benefit:
        rebates.assess(family, rebate, pays.housing_benefit, pays.council_tax_benefit)
    if pays.maternity_grant:
        maternity_grant.assess(family, grant)
    if pays.free_school_meals:
        free_school_meals.assess(family, meals)
    circumstances.add_up(family)


@kernel
def _assess(
    out: np.ndarray,
    table: np.ndarray,
    shape: np.ndarray,
    money_rows: np.ndarray,
    weeks: float,
    sheet: np.ndarray,
    block: np.ndarray,
    rates: Any,
    pays: np.ndarray,
) -> bool:
    """Fill `out` with the first rows of each block, and say whether every net income is finite.

    `sheet` and `block` are the same memory, by row number and by name.
    """
    layout = lay_out(table, shape)
    child_ages = sheet[_FIRST_CHILD:]
    faults = 0
    for start in range(0, out.shape[1], WIDTH):
        count = min(WIDTH, out.shape[1] - start)
        read_block(sheet, table, layout, start, count)
        if weeks != 1:
            for row in money_rows:
                for i in range(WIDTH):
                    sheet[row, i] /= weeks
        _assess_block(block[0], child_ages, rates, pays[0])
        for row in range(len(out)):
            for i in range(count):
                out[row, np.uint64(start + i)] = sheet[row, i] * weeks
        for i in range(count):
            faults += not np.isfinite(sheet[0, i])
    return faults == 0


class Calculator:
    """Some statutes, ready to run. A programme outside them is zero, unless its amounts are given."""

    def __init__(self, statutes: Sequence[Statute]) -> None:
        rates = {statute.name: statute.rates for statute in statutes}
        self._rates = tuple(
            kind(*(unit.for_kernel(rates.get(name, {}).get(rate, 0.0)) for rate, unit in units(name).items()))
            for name, kind in RATES.items()
        )
        self._programmes = [name for statute in statutes for name in statute.programmes]
        paid = {name for statute in statutes for name in set(statute.programmes) - statute.dropped}
        self._pays = np.array([tuple(name in paid for name in PROGRAMMES)], _PAID)

    def amounts(self, family: Family, earlier: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """These statutes' programmes, and net income from them and from any UK programmes in `earlier`."""
        given = {name: earlier[name] for name in PROGRAMMES if name in earlier}
        given = {name: amount for name, amount in given.items() if name not in self._programmes}
        out = self._run(family, given, 1 + len(PROGRAMMES))
        return {name: out[_ROW[name]] for name in (*self._programmes, "net_income")}

    def net_income(self, family: Family) -> np.ndarray:
        return self._run(family, {}, 1)[0]

    def _run(self, family: Family, given: Mapping[str, Any], results: int) -> np.ndarray:
        inputs, shape = _inputs(family, given)
        out = np.empty((results, *shape))
        if out.size == 0:
            return out
        given_rows = [_ROW[name] for name in given]
        height = _FIRST_CHILD + len(family.child_ages)
        table = input_table(inputs, [*_INPUT_ROWS, *given_rows, *range(_FIRST_CHILD, height)], len(shape))
        money_rows, weeks = np.array(_MONEY_ROWS + given_rows, np.uint64), weeks_in(family.period)
        sheet = _aligned_sheet(height)
        block = np.ndarray(1, LAYOUT, sheet)
        flat, lengths = out.reshape(results, -1), np.array(shape, np.int64)
        if not _assess(flat, table, lengths, money_rows, weeks, sheet, block, self._rates, self._pays):
            raise MicrosimError(
                f"UK net income is not a finite number for {describe(family, ~np.isfinite(out[0]))}. "
                "Give every field a finite value."
            )
        return out


def _inputs(family: Family, given: Mapping[str, Any]) -> tuple[list[np.ndarray], tuple[int, ...]]:
    fields = [getattr(family, name) for name in INPUTS]
    try:
        inputs = [readable(value) for value in (*fields, *given.values(), *family.child_ages)]
        shape = np.broadcast(*inputs, family.year).shape if len(inputs) < 32 else family.shape
    except (TypeError, ValueError):
        for name, value in family._inputs().items():
            as_numbers(name, value)
        shape = family.shape  # names the fields that do not broadcast
        raise
    return inputs, shape


def _aligned_sheet(height: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    memory = aligned_bytes(8 * height * ROW_LENGTH)
    memory.fill(0)
    return memory.view(np.float64).reshape(height, ROW_LENGTH)
