from itertools import product

import numpy as np
import polars as pl
import pytest

from microsim import (
    CRRA,
    Category,
    Chance,
    Choice,
    Consume,
    Continuous,
    Count,
    Death,
    Decision,
    Flag,
    Game,
    Household,
    MicrosimError,
    Model,
    Parameters,
    Update,
    Utility,
    assumed,
    choices,
    even_grid,
    load_policy,
    only_for,
    save_policy,
    simulate,
    solve,
)  # fmt: skip

STATES = 200


class Patient(Parameters):
    discount_factor = assumed(0.9, "a test")


class Table(Household):
    state = Count(range(STATES))
    # Declared in the other order from that in which they are played.
    column = Choice(0, 1)
    row = Choice(0, 1, 2)
    equilibria = Count()


def table_game(*year, players=("row", "column")):
    entry = [Update(state=lambda h, p: h.categorical([1 / STATES] * STATES))]
    return Model(Table, Patient(), ages=[0], entry=entry, year=year, players=players)


def by_the_rule(payoffs, available):
    pairs = [pair for pair in product(range(3), range(2)) if available[pair]]

    def regret(pair):
        return max(
            payoffs[who][other] - payoffs[who][pair]
            for who, other in product((0, 1), pairs)
            if other[1 - who] == pair[1 - who]
        )

    chosen = min(pairs, key=lambda pair: (regret(pair), -payoffs[0][pair] - payoffs[1][pair]))
    return chosen, sum(regret(pair) == 0 for pair in pairs)


@pytest.mark.parametrize("within_the_game", [True, False])
def test_random_games_are_played_and_counted_by_the_rule(within_the_game):
    random = np.random.default_rng(3)
    payoffs = random.integers(0, 6, (2, STATES, 3, 2)).astype(float)  # whole numbers, so there are ties
    available = random.random((STATES, 3, 2)) < (0.85 if within_the_game else 2)
    available[:, 1, 0] = True

    def utility(h, p):
        return tuple(payoffs[who][h.state, h.row, h.column] for who in (0, 1))

    rules = {"available": lambda h, p: available[h.state, h.row, h.column], "utility": utility}
    game = Game(Table.row, Table.column, equilibria=Table.equilibria, **(rules if within_the_game else {}))
    model = table_game(game) if within_the_game else table_game(game, Utility(utility))
    policy = solve(model)
    panel = simulate(model, policy, size=1500)
    wanted = [by_the_rule(payoffs[:, state], available[state]) for state in range(STATES)]
    for row in panel.scan().collect().join(panel.households(), on="household_id").iter_rows(named=True):
        pair, count = wanted[row["state"]]
        assert ((row["row"], row["column"]), row["equilibria"]) == (pair, count)
        values = tuple(payoffs[:, row["state"], *pair])
        assert (row["expected_utility"], row["expected_utility_column"]) == values
        assert (row["lifetime_utility"], row["lifetime_utility_column"]) == values
    counts = np.array([count for _, count in wanted])
    assert policy.accuracy["games_solved"] == STATES
    assert policy.accuracy["games_with_no_equilibrium"] == (counts == 0).sum() > 0
    assert policy.accuracy["games_with_several_equilibria"] == (counts > 1).sum() > 0
    answers = choices(model, policy, pl.DataFrame({"period": 0, "state": range(STATES)}))
    assert answers["prob_1_0"].to_list() == [pair == (1, 0) for pair, _ in wanted]


def test_a_game_in_which_nothing_is_affordable_is_refused():
    model = table_game(Game(Table.row, Table.column), Consume(lambda h, p: CRRA(2.0), assets=None))
    with pytest.raises(MicrosimError, match="no choice leaves anything"):
        solve(model)


class Saver(Household):
    sector = Category("public", "private", permanent=True)
    assets = Continuous(even_grid(0, 12, 40))
    works = Choice(False, True)
    bonus = Flag()


WORK = Decision(Saver.works, utility=lambda h, p: -0.5 * h.works, taste_shock_scale=0.3)
BONUS = Chance(0.4, bonus=True)
SECTORS = {"public": [Update(works=True), BONUS], "private": [BONUS, WORK, Death(0.1)]}


def savers(steps, entry=None):
    entry = entry or [Update(sector=lambda h, p: h.bernoulli(0.5))]
    consume = Consume(lambda h, p: CRRA(2.0), income=lambda h, p: 0.5 + h.works + h.bonus)
    return Model(Saver, Patient(), ages=range(4), entry=entry, year=[*steps, consume])


def test_each_type_lives_as_in_a_model_of_its_own(tmp_path):
    model = savers([step for name, steps in SECTORS.items() for step in only_for(steps, sector=name)])
    save_policy(solve(model), tmp_path / "policy.h5")
    together = simulate(model, load_policy(tmp_path / "policy.h5", model), size=400)
    for name, steps in SECTORS.items():
        alone = simulate(savers(steps), size=400)
        rows = together.scan().filter(sector=name).collect()
        assert len(rows) > 300 and rows.equals(alone.scan().filter(sector=name).collect())
        ids = pl.col("household_id").is_in(rows["household_id"].to_list())
        assert together.households().filter(ids).equals(alone.households().filter(ids))
    states = pl.DataFrame({"period": 0, "sector": ["public", "private"], "assets": 1.0, "bonus": False})
    assert choices(model, solve(model), states)["prob_False"].is_null().to_list() == [True, False]


def test_a_policy_for_the_other_type_is_refused():
    with pytest.raises(MicrosimError, match="sector=public"):
        solve(savers(only_for([WORK], sector="public"))).check(savers(only_for([WORK], sector="private")))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: table_game(Game(Table.row, Table.column), players=["one"]), "two players"),
        (lambda: table_game(Game(Table.row, Table.row)), "different field"),
        (lambda: table_game(Game(Table.row, Table.column, equilibria=Table.state)), "without a grid"),
        (lambda: savers(only_for([WORK], sector="pubic")), "public"),
        (lambda: savers(only_for([WORK], sector=7)), "one of the values"),
        (lambda: savers(only_for([WORK], bonus=True)), "permanent"),
        (lambda: savers([], entry=only_for([BONUS], sector="public")), "on entry"),
        (lambda: savers([BONUS, *only_for([BONUS], sector="public")]), "share luck"),
        (lambda: only_for([Utility(1.0)], sector="public"), "events and decisions"),
        (lambda: only_for(WORK, sector="public"), "a list of steps"),
    ],
)
def test_mistakes_are_named(build, cause):
    with pytest.raises(MicrosimError, match=cause):
        build()
