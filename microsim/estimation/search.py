"""Least squares without derivatives, for moments that are step functions of the parameters.

Slopes come from steps wide enough to move many households. optimagic's trust-region method then follows
them, and each accepted move corrects them at no cost (Broyden's update). When they stop paying they are
taken afresh, over shorter steps and on the other side. The search ends when fresh slopes twice bring nothing.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from microsim.base.errors import MicrosimError, unknown
from microsim.estimation.trials import BudgetSpent, Stop, Trials

WIDEST_STEP, NARROWEST_STEP = 0.05, 0.004  # as shares of each parameter's scale
_PROGRESS = 2e-3  # the least fall in the criterion, as a share of it, that counts
_SAMPLES_PER_START = 10

Residuals = Callable[[np.ndarray], np.ndarray]


def minimize(**arguments: Any) -> Any:
    """optimagic's `minimize`, letting an error in the function through as it is."""
    import optimagic

    try:
        return optimagic.minimize(**arguments)
    except optimagic.exceptions.OptimagicError as error:
        raise (error.__cause__ or error) from None


def check_algorithm(name: str | None) -> None:
    if name is None:
        return
    from optimagic.algorithms import AVAILABLE_ALGORITHMS

    traits: dict[str, Any] = {key: algorithm.algo_info for key, algorithm in AVAILABLE_ALGORITHMS.items()}
    usable = [key for key, trait in traits.items() if trait.supports_bounds and not trait.needs_jac]
    if name in AVAILABLE_ALGORITHMS and name not in usable:
        raise MicrosimError(
            f"'{name}' needs derivatives or ignores bounds, and simulated moments move in steps. "
            f"Choose from: {', '.join(usable)}."
        )
    if name not in usable:
        raise unknown("algorithm", name, usable)


def slopes(trials: Trials, point: np.ndarray, step: float) -> np.ndarray:
    """One-sided differences of the figures, by parameter. A step that fails or moves nothing is changed."""
    free, centre = trials.free, trials.at(point)
    found = np.zeros((centre.size, len(free)))
    for factor in (1, -1, 5, -20):
        wanted = np.flatnonzero(~found.any(axis=0))
        if not wanted.size:
            break
        move = factor * step * free.scale
        ahead, behind = free.clipped(point + move) - point, free.clipped(point - move) - point
        move = np.where(np.abs(ahead) >= np.abs(behind) / 2, ahead, behind)
        figures = trials.each(point + np.diag(move)[wanted])
        found[:, wanted] = np.nan_to_num((figures - centre).T / move[wanted])
    return found


class Search:
    """Minimises the sum of the squares of `residuals(figures)`, which is linear in the figures."""

    def __init__(self, trials: Trials, residuals: Residuals, algorithm: str | None) -> None:
        self._trials, self._free, self._residuals, self._algorithm = trials, trials.free, residuals, algorithm
        self.ends: list[tuple[np.ndarray, float, bool]] = []  # each start's point, criterion and convergence

    def run(self, starts: int, seed: int) -> tuple[np.ndarray, bool]:
        """The best point, and whether the search that found it ended before its share of the budget."""
        budget = self._trials.budget
        points = self._starts(starts, seed)
        for place, point in enumerate(points):
            used = len(self._trials.seen)
            self._trials.budget = used + (budget - used) // (len(points) - place)
            self._best, self._least = point, self._criterion(point)
            converged = False
            with suppress(BudgetSpent):
                converged = self._rounds() if self._algorithm is None else self._library()
            self.ends.append((self._best, self._least, converged))
        self._trials.budget = np.inf
        point, _, converged = min(self.ends, key=lambda end: end[1])
        return point, converged

    def _criterion(self, point: np.ndarray) -> float:
        return float(np.nan_to_num(np.sum(self._residuals(self._trials.at(point)) ** 2), nan=np.inf))

    def _starts(self, count: int, seed: int) -> list[np.ndarray]:
        """The user's start, and the best of a sample spread evenly within the bounds."""
        free, first = self._free, np.array(self._trials.key(self._free.start))
        samples = int(min(_SAMPLES_PER_START * (count - 1), self._trials.budget // 4))
        if not samples:
            return [first]
        from scipy.stats import qmc

        lower = np.where(np.isfinite(free.lower), free.lower, free.start - free.scale)
        upper = np.where(np.isfinite(free.upper), free.upper, free.start + free.scale)
        sample = lower + (upper - lower) * qmc.LatinHypercube(len(free), seed=seed).random(samples)
        self._trials.each(sample)
        usable = [point for point in sample if np.isfinite(self._criterion(point))]
        return [first, *sorted(usable, key=self._criterion)[: count - 1]]

    def _try(self, point: np.ndarray) -> np.ndarray:
        if (criterion := self._criterion(point)) < self._least:
            self._best, self._least = np.array(self._trials.key(point)), criterion
        return self._residuals(self._trials.at(point))

    def _rounds(self) -> bool:
        step, side, idle, exact = WIDEST_STEP, 1, 0, 1e-12 * self._least
        while idle < 2 and self._least > exact:
            point, before, known = self._best, self._least, len(self._trials.seen)
            jacobian = slopes(self._trials, point, side * step)
            probes = list(self._trials.seen)[known:]
            self._follow(point, jacobian, step)
            for probe in probes:
                self._try(np.array(probe))
            idle = idle + 1 if self._least > (1 - _PROGRESS) * before else 0
            travelled = np.abs((self._best - point) / self._free.scale).max()
            step, side = float(np.clip(travelled / 2, max(step / 2.5, NARROWEST_STEP), WIDEST_STEP)), -side
        return True

    def _follow(self, origin: np.ndarray, jacobian: np.ndarray, step: float) -> None:
        """Go downhill for as long as these slopes serve. The unit of length is the first trust region."""
        import optimagic

        unit, centre = 4 * step * self._free.scale, self._trials.at(origin)
        last, last_residuals = np.zeros(origin.size), self._residuals(centre)
        matrix = np.column_stack([self._residuals(centre + column) for column in (jacobian * unit).T])
        matrix -= last_residuals[:, None]
        if not matrix.any():
            return
        misses = 0

        def residuals(place: np.ndarray) -> np.ndarray:
            nonlocal last, last_residuals, matrix, misses
            move, before = place - last, last_residuals @ last_residuals
            if np.abs(move).max() < 1e-7:  # the optimiser nudges a start off its bound
                return last_residuals
            expected = last_residuals + matrix @ move
            if last.any() and expected @ expected > (1 - _PROGRESS) * before:
                raise Stop
            found = self._try(origin + unit * place)
            if found @ found < before:
                if move @ move > 0.01:  # a shorter move says more of the noise than of the slopes
                    matrix = matrix + np.outer(found - expected, move) / (move @ move)
                last, last_residuals = place.copy(), found
            elif (misses := misses + 1) > 2:
                raise Stop
            return found

        try:
            minimize(
                fun=optimagic.mark.least_squares(residuals),
                jac=optimagic.mark.least_squares(lambda place: matrix),
                params=last.copy(),
                bounds=self._bounds(origin, unit),
                algorithm="scipy_ls_trf",
                algo_options={"stopping_maxfun": 10 + origin.size, "convergence_gtol_rel": 1e-14},
                skip_checks=True,
            )
        except BudgetSpent:
            raise
        except Stop:
            pass

    def _library(self) -> bool:
        """One of optimagic's own derivative-free methods, each parameter on its own scale."""
        import optimagic

        origin = self._best - self._free.scale  # a start of 1, as some methods size their steps by it
        penalty = 10 * (np.abs(self._try(self._best)) + 1)

        def residuals(place: np.ndarray) -> np.ndarray:
            found = self._try(origin + self._free.scale * place)
            return found if np.isfinite(found).all() else penalty

        result = minimize(
            fun=optimagic.mark.least_squares(residuals),
            params=np.ones(origin.size),
            bounds=self._bounds(origin, self._free.scale),
            algorithm=self._algorithm,
        )
        return result.success is not False

    def _bounds(self, origin: np.ndarray, unit: np.ndarray) -> Any:
        import optimagic

        lower, upper = ((bound - origin) / unit for bound in (self._free.lower, self._free.upper))
        return optimagic.Bounds(lower=lower, upper=upper)
