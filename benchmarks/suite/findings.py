"""What a part of the benchmark reports, and how that is printed."""

import operator
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

RELATIONS = {"at least": operator.ge, "at most": operator.le, "above": operator.gt, "under": operator.lt}
Target = tuple[str, float]


@dataclass(frozen=True)
class Row:
    """A figure of ours beside another's. The target applies to their ratio, or else to our figure.

    The ratio is the peer's figure over ours, unless `ours_over_peer`. A row is `void` if a check has failed.
    """

    work: str
    unit: str
    ours: float
    peer: float | None = None
    peer_name: str = ""
    target: Target | None = None
    ours_over_peer: bool = False
    cpu_seconds: tuple[float, ...] = ()
    void: bool = False

    @property
    def ratio(self) -> float | None:
        if self.peer is None:
            return None
        return self.ours / self.peer if self.ours_over_peer else self.peer / self.ours

    @property
    def result(self) -> str:
        if self.void:
            return "check failed"
        if self.target is None:
            return ""
        relation, bound = self.target
        return (
            "met" if RELATIONS[relation](self.ours if self.peer is None else self.ratio, bound) else "missed"
        )

    def cells(self) -> list[str]:
        target = ""
        if self.target is not None:
            relation, bound = self.target
            target = f"{relation} {shown(bound, self.unit) if self.peer is None else f'{bound:g}'}"
        peer = "" if self.peer is None else f"{shown(self.peer, self.unit)} ({self.peer_name})"
        ratio = "" if self.ratio is None else f"{self.ratio:.3g}{' (ours/peer)' * self.ours_over_peer}"
        cpu = " / ".join(shown(seconds, "s") for seconds in self.cpu_seconds)
        return [self.work, shown(self.ours, self.unit), peer, ratio, target, self.result, cpu]


@dataclass(frozen=True)
class Check:
    """A figure that must not exceed its limit, if the times beside it are to mean anything."""

    what: str
    figure: float
    limit: float
    limit_is: str = "tolerance"

    @property
    def passed(self) -> bool:
        return bool(self.figure <= self.limit)

    def cells(self) -> list[str]:
        limit = f"{self.limit:.2g} ({self.limit_is})"
        return [self.what, f"{self.figure:.2g}", limit, "passed" if self.passed else "FAILED"]


@dataclass
class Findings:
    rows: list[Row] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, part: "Findings") -> None:
        void = not all(check.passed for check in part.checks)
        self.rows += [replace(row, void=void) for row in part.rows]
        self.checks += [check for check in part.checks if check not in self.checks]
        self.notes += part.notes

    def as_dict(self) -> dict[str, Any]:
        return {
            "rows": [{**asdict(row), "ratio": row.ratio, "result": row.result} for row in self.rows],
            "checks": [{**asdict(check), "passed": check.passed} for check in self.checks],
            "notes": self.notes,
        }

    def markdown(self) -> str:
        blocks = [
            _table(("Work", "Ours", "Peer", "Ratio", "Target", "Result", "CPU time, ours / peer"), self.rows),
            _table(("Check", "Figure", "Limit", "Result"), self.checks),
            "\n".join(f"- {note}" for note in self.notes),
        ]
        return "\n\n".join(block for block in blocks if block)


def shown(value: float, unit: str) -> str:
    if unit == "s" and value < 0.9995:
        value, unit = value * 1e3, "ms"
    elif unit == "bytes":
        value, unit = (value / 1e6, "MB") if value < 999.5e6 else (value / 1e9, "GB")
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


def _table(header: Sequence[str], items: Sequence[Row] | Sequence[Check]) -> str:
    lines = [header, ["---"] * len(header), *(item.cells() for item in items)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines) if items else ""
