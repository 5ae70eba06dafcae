"""What households play in a game, and steps that only some of them take."""

from typing import TYPE_CHECKING, Any

import numpy as np

from microsim.engine.options import Options
from microsim.events.event import Step
from microsim.events.games import concerned
from microsim.solver.games import equilibrium

if TYPE_CHECKING:
    from microsim.engine.living import Living


def played(options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Each household's pair of options, or -1 if none is feasible, and its number of equilibria."""
    moves = np.stack([np.unique(values, return_inverse=True)[1] for values in options.fields.values()])
    return equilibrium(np.ascontiguousarray(options.values), moves.astype(np.int64))


def take_where_concerned(living: "Living", position: int, step: Step) -> None:
    """Take a step from `only_for`. Everyone takes it, and those of other types are then put back."""
    taking = concerned(step, living.scope)
    if not taking.any():
        return
    values, utility, alive, discount = (
        living.scope.values,
        list(living.utility),
        living.alive,
        living.discount,
    )
    living.take(position, step)
    if taking.all():
        return

    def merged(new: Any, old: Any) -> Any:
        return old if new is old else np.where(taking, new, old)

    living.scope = living.scope.changed(
        {
            name: merged(new, values[name])
            for name, new in living.scope.values.items()
            if new is not values[name]
        }
    )
    living.utility = [merged(new, old) for new, old in zip(living.utility, utility, strict=True)]
    living.alive, living.discount = merged(living.alive, alive), merged(living.discount, discount)
