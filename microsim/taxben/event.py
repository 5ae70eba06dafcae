"""The step of the year at which a household is taxed and paid its benefits."""

from collections.abc import Callable
from typing import Any

import numpy as np

from microsim.agents.fields import Rule
from microsim.agents.scope import Scope
from microsim.base.errors import MicrosimError
from microsim.base.threads import alongside
from microsim.events.accounts import Accounts, Amount
from microsim.events.event import Ages
from microsim.taxben.family import Family
from microsim.taxben.system import TaxSystem


class TaxesAndBenefits(Accounts):
    """Assess the household under the tax system in the parameter `taxes`.

    `family` is a rule that describes the household as a `Family`. Later steps read `h.net_income` and each
    programme by its name, in the family's period, and the panel records them all. At other `ages` they are 0.
    Where the rule `exempt` holds, nothing is paid or received, and net income is gross income.
    """

    def __init__(
        self,
        family: Callable[[Any, Any], Family],
        *,
        exempt: Rule = False,
        unit: str = "",
        ages: Ages = None,
        name: str | None = None,
    ) -> None:
        super().__init__(ages=ages, name=name)
        self.family, self.exempt, self.unit = family, exempt, unit

    def _columns(self, p: Any) -> list[Amount]:
        system = getattr(p, "taxes", None)
        if not isinstance(system, TaxSystem):
            raise MicrosimError(
                f"{self.name} needs a parameter called taxes, such as "
                "taxes = published(lambda: tax_system('uk_1999'), 'its source')."
            )
        return [
            *(Amount(name, self.unit, "tax") for name in system.taxes),
            *(Amount(name, self.unit, "benefit") for name in system.benefits),
            Amount("net_income", self.unit, None),
        ]

    def _work_out(self, scope: Scope, wanted: str | None) -> dict[str, Any]:
        family, system = scope.evaluate(self.family), scope.parameters.taxes
        if not isinstance(family, Family):
            raise MicrosimError(f"The rule of {self.name} must return a Family, not {type(family).__name__}.")
        exempt = np.asarray(scope.evaluate(self.exempt), dtype=bool)
        if exempt.all():
            return {**dict.fromkeys(system.taxes + system.benefits, 0.0), "net_income": family.gross_income}
        try:
            amounts = (
                {wanted: alongside(system.net_income, family)}
                if wanted == "net_income"
                else system.assess(family)
            )
        except MicrosimError as error:
            cause = f"{error} {scope.blind_spot()}".rstrip()
            raise MicrosimError(f"{self.name} at age {scope.age}: {cause}") from error.__cause__
        if not exempt.any():
            return amounts
        untouched = {"net_income": family.gross_income}
        return {name: np.where(exempt, untouched.get(name, 0.0), amount) for name, amount in amounts.items()}
