"""Finding a tax system by its name."""

from typing import Any

from microsim.base.errors import unknown
from microsim.taxben.system import TaxSystem
from microsim.taxben.uk.statute import YEARS, statutes


def tax_system(source: Any) -> TaxSystem:
    """The system with this name."""
    if isinstance(source, TaxSystem):
        return source
    years = {f"uk_{year}": year for year in YEARS}
    if source not in years:
        raise unknown("tax system", source, years)
    return TaxSystem(source, statutes(years[source]), years[source])
