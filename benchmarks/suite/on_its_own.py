"""The parts that measure microsim against itself, or against a guide."""

import tempfile

from against_peers import MICROSIM, PEOPLE, timed, warm
from findings import Findings, Row
from sides import BenchmarkError, Cost, Side, best, in_turns, usable_cores, whole_process


def threads(quick: bool) -> Findings:
    """`welfare_reform` on two threads against one, in the solver and the engine, and its cost per point."""
    if len(usable_cores()) < 2:
        raise BenchmarkError("Comparing two threads with one needs two cores.")
    repeats, size = (1, PEOPLE // 5) if quick else (3, PEOPLE)
    with Side("own_work", cores=2) as two, Side("own_work", cores=1) as one:
        solver = warm(repeats, (two, one), "solve")
        engine = warm(repeats, (two, one), "simulate", size=size)
        points = one.value("points")
    target = ("at least", 1.7)
    each = f"Solve `welfare_reform`, one core: CPU for each of {points:,} state-choice-asset points"
    return Findings(
        [
            timed("Solve `welfare_reform`, two threads", *solver, "one thread", target),
            timed(f"Simulate {size:,} women, two threads", *engine, "one thread", None if quick else target),
            Row(each, "ns", solver[1].cpu_seconds / points * 1e9, target=("under", 15)),
        ]
    )


def _run_welfare_reform(size: int) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        command = [*MICROSIM, "run", "welfare_reform", "--size", size, "--out", f"{folder}/results"]
        return whole_process(command, cores=2)


def scale(quick: bool) -> Findings:
    """`microsim run welfare_reform` for 100,000 women, and for a million (about 10 GB in TMPDIR)."""
    _run_welfare_reform(1000)  # fills the kernels' cache
    small = best([_run_welfare_reform(PEOPLE) for _ in range(1 if quick else 2)])
    work = f"`microsim run welfare_reform --size {PEOPLE}`, two cores"
    rows = [
        Row(work, "s", small.seconds, target=("under", 10), cpu_seconds=(small.cpu_seconds,)),
        Row("The same: peak memory", "bytes", small.peak_bytes),
    ]
    if not quick:
        large, name = _run_welfare_reform(10 * PEOPLE), f"{PEOPLE:,} women"
        memory = (large.peak_bytes, small.peak_bytes, name, ("at most", 1.2))
        rows += [
            timed("The same for a million women", large, small, name, ("at most", 10), ours_over_peer=True),
            Row("A million women: peak memory", "bytes", *memory, ours_over_peer=True),
        ]
    return Findings(rows)


def compiling(quick: bool) -> Findings:
    """That a new model, reform or parameter value compiles nothing."""
    with Side("own_work", cores=2) as side:
        needed = side.value("new_kernels")
    work = "Newly needed for two parameter values, two tax reforms and two new models"
    return Findings(
        [Row(work, "kernels", sum(map(len, needed.values())), target=("at most", 0))],
        notes=[f"Kernels first needed by {name}: {', '.join(new)}." for name, new in needed.items() if new],
    )


def startup(quick: bool) -> Findings:
    """`microsim --help`."""
    (cost,) = in_turns(2 if quick else 10, lambda _: whole_process([*MICROSIM, "--help"], cores=2))
    return Findings(
        [Row("`microsim --help`", "s", cost.seconds, target=("under", 0.2), cpu_seconds=(cost.cpu_seconds,))]
    )
