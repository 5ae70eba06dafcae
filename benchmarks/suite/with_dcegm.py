"""The two solved models in dcegm. As a script: import, solve `retirement`, and simulate argv[1] people."""

import sys
from functools import cache
from types import SimpleNamespace

import dcegm
import economies
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)

WORK, RETIRE = 0, 1
FULL_TIME = 2
# The top and the bend of each savings grid.
GRIDS = {"retirement": (150, 2), "careers": (50, 2)}


def savings_grid(economy):
    top, bend = GRIDS[economy]
    return bend * np.expm1(np.linspace(0, np.log1p(top / bend), economies.TIMED[economy][0]))


def retirement():
    def utility(consumption, choice, params):
        power = 1 - params["risk_aversion"]
        return (consumption**power - 1) / power - params["work_disutility"] * (choice == WORK)

    def marginal(consumption, params):
        return consumption ** -params["risk_aversion"]

    def inverse(marginal_utility, params):
        return marginal_utility ** (-1 / params["risk_aversion"])

    def cash(period, lagged_choice, asset_end_of_previous_period, income_shock_previous_period, params):
        constant, slope, curvature = economies.LOG_INCOME
        age = 20.0 + period
        income = jnp.exp(constant + slope * age + curvature * age**2 + income_shock_previous_period)
        saved = (1 + params["interest_rate"]) * asset_end_of_previous_period
        return jnp.maximum(params["cash_floor"], saved + (lagged_choice == WORK) * income)

    def options(lagged_choice):
        return np.array([RETIRE] if lagged_choice == RETIRE else [WORK, RETIRE])

    return dcegm.setup_model(
        model_config={
            "n_periods": economies.RETIREMENT_PERIODS,
            "choices": [WORK, RETIRE],
            "continuous_states": {"assets_end_of_period": savings_grid("retirement")},
            "n_quad_points": economies.TIMED["retirement"][1],
        },
        model_specs={},
        utility_functions={
            "utility": utility,
            "marginal_utility": marginal,
            "inverse_marginal_utility": inverse,
        },
        utility_functions_final_period={
            "utility": lambda wealth, choice, params: utility(wealth, choice, params),
            "marginal_utility": lambda wealth, params: marginal(wealth, params),
        },
        budget_constraint=cash,
        state_space_functions={"state_specific_choice_set": options},
    )


def careers():
    def utility(consumption, choice, partnered, child_stage, params):
        p, power = SimpleNamespace(**params), 1 - params["risk_aversion"]
        enjoyed = (consumption / economies.needs(partnered, child_stage)) ** power / power
        return enjoyed - economies.cost_of_work(choice / 2, child_stage, p)

    def marginal(consumption, partnered, child_stage, params):
        needs = economies.needs(partnered, child_stage)
        return (consumption / needs) ** -params["risk_aversion"] / needs

    def inverse(marginal_utility, partnered, child_stage, params):
        needs = economies.needs(partnered, child_stage)
        return needs * (marginal_utility * needs) ** (-1 / params["risk_aversion"])

    def last_utility(wealth, choice, partnered, child_stage, params):
        return utility(wealth, choice, partnered, child_stage, params)

    def last_marginal(wealth, partnered, child_stage, params):
        return marginal(wealth, partnered, child_stage, params)

    def cash(
        lagged_choice,
        experience,
        partnered,
        child_stage,
        asset_end_of_previous_period,
        income_shock_previous_period,
        params,
    ):
        p = SimpleNamespace(**params)
        wage = jnp.exp(economies.log_wage(experience, p) + income_shock_previous_period)
        income = lagged_choice / 2 * wage + economies.other_income(partnered, child_stage, p)
        return (1 + p.interest_rate) * asset_end_of_previous_period + income

    def next_state(period, choice, experience):
        return {
            "period": period + 1,
            "lagged_choice": choice,
            "experience": experience + (choice == FULL_TIME),
        }

    def next_offer(choice, params):
        offer = jnp.where(choice > 0, params["offer_in_work"], params["offer_out_of_work"])
        return jnp.array([1 - offer, offer])

    def next_partner(partnered, params):
        couple = jnp.where(partnered, 1 - params["divorce_rate"], params["marriage_rate"])
        return jnp.array([1 - couple, couple])

    def next_child(period, partnered, child_stage, params):
        birth = economies.birth_chance(period, partnered, SimpleNamespace(**params))
        grows = (child_stage > 0) * params["next_stage_rate"]
        stage = jnp.arange(economies.CHILD_STAGES)
        older = stage == (child_stage + 1) % economies.CHILD_STAGES
        return birth * (stage == 1) + (1 - birth) * (grows * older + (1 - grows) * (stage == child_stage))

    return dcegm.setup_model(
        model_config={
            "n_periods": economies.CAREERS_PERIODS,
            "choices": [0, 1, FULL_TIME],
            "deterministic_states": {"experience": np.arange(economies.CAREERS_PERIODS)},
            "stochastic_states": {
                "job_offer": [0, 1],
                "partnered": [0, 1],
                "child_stage": list(range(economies.CHILD_STAGES)),
            },
            "continuous_states": {"assets_end_of_period": savings_grid("careers")},
            "n_quad_points": economies.TIMED["careers"][1],
        },
        model_specs={},
        utility_functions={
            "utility": utility,
            "marginal_utility": marginal,
            "inverse_marginal_utility": inverse,
        },
        utility_functions_final_period={"utility": last_utility, "marginal_utility": last_marginal},
        budget_constraint=cash,
        state_space_functions={
            "state_specific_choice_set": lambda job_offer: np.arange(3 if job_offer else 1),
            "next_period_deterministic_state": next_state,
            "sparsity_condition": lambda period, experience: bool(experience <= period),
        },
        stochastic_states_transitions={
            "job_offer": next_offer,
            "partnered": next_partner,
            "child_stage": next_child,
        },
    )


@cache
def model(economy):
    return retirement() if economy == "retirement" else careers()


def parameters(economy, repeat):
    values = dict(economies.RETIREMENT if economy == "retirement" else economies.CAREERS)
    shock = {"income_shock_std": values.pop("income_shock_sd"), "income_shock_mean": 0.0}
    return {**values, **shock, "discount_factor": economies.nudged(economy, repeat)}


@cache
def solver(economy):
    return model(economy).get_solve_func()


def solve(economy, repeat=0):
    solved = solver(economy)(parameters(economy, repeat))
    jax.block_until_ready((solved.value, solved.policy, solved.endog_grid))
    return solved


def answers(economy):
    """Consumption under each option, and its probability, in the compared states."""
    solved, states = solve(economy), economies.compared_states(economy)
    states["assets_begin_of_period"] = states.pop("cash")
    states["lagged_choice"] = states.pop("retired", np.zeros_like(states["period"]))
    return {
        "consumption": solved.choice_policies_for_states(dict(states)).tolist(),
        "probability": solved.choice_probabilities_for_states(dict(states)).tolist(),
        "points": solved.value.shape[0] * economies.TIMED[economy][0],
    }


@cache
def simulator(size):
    start = {
        "period": np.zeros(size, dtype=int),
        "lagged_choice": np.full(size, WORK),
        "assets_begin_of_period": np.full(size, economies.STARTING_CASH),
    }
    return model("retirement").get_solve_and_simulate_func(start, seed=1)


def cohort(size, repeat=0):
    return simulator(size)(parameters("retirement", repeat))


def profile(size):
    """Mean consumption and employment in each period."""
    rows = cohort(size)
    by_period = rows.assign(employed=rows["choice"] == WORK).groupby("period")
    return by_period[["consumption", "employed"]].mean().to_dict("list")


if __name__ == "__main__":
    cohort(int(sys.argv[1]))
