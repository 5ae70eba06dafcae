"""The kinds of rate. A rate's kind gives its range, its period and whether uprating scales it."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

from microsim.base.parameters import Declaration
from microsim.taxben.family import convert


@dataclass(frozen=True)
class Unit:
    words: str
    period: str | None = None  # money alone has one
    maximum: float | None = None
    optional: bool = False  # a limit that may be absent, so that nobody reaches it
    flag: bool = False

    def checked(self, name: str, value: Any) -> float | bool | None:
        if self.optional and str(value).strip().lower() in ("none", "null", "inf"):
            return None
        if self.flag and isinstance(value, float) and value in (0, 1):
            return bool(value)
        limits = Declaration(None, "published", "", minimum=0, maximum=self.maximum)
        return limits.convert(name, value, False if self.flag else 0.0)

    def for_kernel(self, value: float | None) -> float:
        """The value as the compiled rules read it: a float, and weekly if it is money."""
        if value is None:
            return math.inf
        return float(convert(value, self.period, "week") if self.period else value)


Weekly = Annotated[float, Unit("pounds a week", "week")]
Yearly = Annotated[float, Unit("pounds a year", "year")]
YearlyLimit = Annotated[float, Unit("pounds a year", "year", optional=True)]
LumpSum = Annotated[float, Unit("pounds, spread over a year", "year")]
Share = Annotated[float, Unit("share", maximum=1)]
Hours = Annotated[float, Unit("hours a week", maximum=168)]
HoursLimit = Annotated[float, Unit("hours a week", maximum=168, optional=True)]
Age = Annotated[float, Unit("years of age", maximum=120)]
Flag = Annotated[float, Unit("true or false", flag=True)]
