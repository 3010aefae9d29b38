"""Rules with memory: their numbers become dimensions of the solver's state."""

import math

import gymnasium
import numpy as np
import pytest
from helpers import assert_play_earns_it, game_of, measured, slow_but
from random_games import backlog_rule, epoch_rule
from scipy import stats

import dpp_gym
from dpp_gym.engine.trying import MEMORY, states_at
from dpp_gym.planning.target_prices import Holder, Target
from dpp_gym.solver import grids
from dpp_gym.solver.memory import explored
from dpp_gym.solver.solve import solve_game

SMALL = {"role": "miner", "capacity": 10, "demand": 20, "horizon": 300}
TIPPED = {"tip": 0.04, "burn": 1, "allocation": "mv"}


def backlog_in_the_price(price, bids, capacity, used, floor=1.0, inertia=30.0):
    return max(floor, price * math.exp((2 * used / capacity - 1) / inertia))


def average_price(price, bids, capacity, used, memory):
    memory[0] = 0.8 * (memory[0] or price) + 0.2 * price
    return (price + memory[0]) / 2 * (1 + (2 * used / capacity - 1) / 8)


def counts_one_size(price, bids, capacity, used, memory):
    """Only a long run of blocks of one odd size fills the count, which no random walk does."""
    memory[5] = min(150.0, memory[5] + 1) if used == 37 else 0.0
    return price * (1 + (2 * used / capacity - 1) / 8)


def long_epochs(price, bids, capacity, used, memory):
    memory[0] = (memory[0] + 1) % 500
    return price * (1 + (2 * used / capacity - 1) / (8 if memory[0] else 2))


def with_a_trapdoor(price, bids, capacity, used, memory):
    memory[0] = 0.9 * memory[0] + 0.1 * used / capacity
    return price * (50 if 0.7101 < memory[0] < 0.7121 else 1 + (2 * memory[0] - 1) / 8)


def reads_bids_once_an_epoch(price, bids, capacity, used, memory):
    surges, memory[0] = memory[1], (memory[0] + 1) % 24
    memory[1] = memory[0] == 0 and used == capacity and bids.min() > 1.5 * price
    return price * (1 + (2 * used / capacity - 1) / 32 + 0.5 * surges)


def waits_in_a_corridor(price, bids, capacity, used, memory):
    if memory[0] < 300:
        memory[0] = memory[0] + 1 if 40 < price < 48 else 0.0
    return max(100.0 * (memory[0] >= 300), price * (1 + (2 * used / capacity - 1) / 32))


def remembers_a_bid(price, bids, capacity, used, memory):
    memory[0] = bids.max() / price if len(bids) else 0.0
    return price * (1 + (2 * used / capacity - 1) / 8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mechanism", "params", "share", "percent", "error"),
    [
        ("moving-average", "weight=0.5", 0.1, 0.040, 0.017),
        ("moving-average", "weight=0.5", 0.3, 0.376, 0.015),
        ("moving-average", "weight=0.5", 1, 7.42, 0.05),
        ("moving-average", "weight=0.9", 0.1, 0.043, 0.009),
        ("moving-average", "weight=0.9", 0.3, 0.384, 0.016),
        ("moving-average", "weight=0.9", 1, 5.00, 0.07),
        ("monad", None, 0.1, 0.025, 0.006),
        ("monad", None, 0.3, 0.230, 0.015),
        ("monad", None, 1, 2.93, 0.03),
    ],
)
def test_the_optimum_matches_the_reference_or_play_earns_more(
    mechanism, params, share, percent, error
):
    game = {"mechanism": mechanism, "params": params, "share": share, "demand": 200}
    (probe,) = dpp_gym.solve(role="miner", **game)["probes"]
    optimum, played, slack = 100 * probe["optimal_gain"], probe["gain"], max(error, 0.08 * percent)
    print(game, probe["overall"], optimum, played, probe["solver"])
    assert percent - slack <= optimum <= max(percent, 100 * played["high"]) + slack
    assert probe["overall"] == ("robust" if percent < 0.05 else "exploitable")


@pytest.mark.slow
@pytest.mark.parametrize(
    "market",
    [
        {"burn": 0.5, "share": 0.5, "demand": 7},
        {"share": 0.05},
        {"share": 0.05, "capacity": 100, "demand": 200, "horizon": 3000} | TIPPED,
        {"share": 0.4, "values": stats.randint(20, 26), "sizes": "mixed", "capacity": 20},
        {"share": 1, "demand": "poisson:12"} | TIPPED,
    ],
)
def test_a_backlog_gets_the_same_answer_in_memory_as_in_the_price(market):
    rules = [backlog_rule, backlog_in_the_price]
    kept, plain = dpp_gym.solve(mechanism=rules, burn_in=600, **SMALL | market)["probes"]
    assert kept["overall"] == plain["overall"] != "unknown"
    errors = sum(each["solver"]["error_parts"].get("sampling", 0) for each in (kept, plain))
    assert kept["optimal_gain"] == pytest.approx(plain["optimal_gain"], abs=errors)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"mechanism": average_price} | TIPPED,
        {"mechanism": epoch_rule, "burn": 0.3},
        {"mechanism": "moving-average", "sizes": "mixed", "capacity": 20},
        {"mechanism": "moving-average", "lookahead": 2, "run_length": 2},
        {"mechanism": "monad", "demand": "shock", "capacity": 100, "horizon": 90},
    ],
)
def test_play_earns_the_optimum_and_the_holder_no_more(settings):
    solution = solve_game(game_of(**SMALL | settings), 0)
    assert solution.endless_gain < 2 * solution.upper_bound
    assert_play_earns_it(solution, 256, **SMALL | settings)
    holder = dpp_gym.load_agent("holder", **SMALL | settings)
    assert measured(holder, 64, **SMALL | settings).low <= solution.upper_bound


def test_the_slots_that_a_rule_writes_and_their_reach_are_found():
    found = explored(game_of(mechanism=counts_one_size, demand=200))
    assert (found.numbers, found.columns[0], found.states[:, MEMORY].max()) == (1, 1 + 5, 150)


def test_memory_that_only_a_steered_price_reaches_is_found():
    assert explored(game_of(mechanism=waits_in_a_corridor, **SMALL)).states[:, 1].max() == 300


def test_a_mean_square_is_measured_from_the_square_of_its_mean():
    found = explored(game_of(mechanism="monad", **SMALL))
    variances = found.places_of(found.states)[:, 1]
    # Sizes from 0 to 10 vary by at most 25. The curve has a point at each whole size.
    assert -0.25 <= variances.min() < variances.max() <= 25


def test_a_state_off_the_grid_has_the_value_of_the_nearest_point():
    grid = grids.grids_for(game_of(mechanism=backlog_rule, **SMALL)).first()
    weights = grid.splits(states_at(np.array([5.0, 1e30]), np.full(16, 1e9))).toarray()
    assert weights.sum(axis=1) == pytest.approx(1)


def test_more_numbers_are_counted_and_the_way_out_is_named():
    (probe,) = dpp_gym.evaluate("honest", mechanism="aimd", episodes=8, **SMALL)["probes"]
    numbers = explored(game_of(mechanism="aimd", **SMALL)).numbers
    assert numbers > 2
    assert f"keeps {numbers}" in probe["solver"]["reason"]
    assert "from the price alone" in probe["summary"]


@pytest.mark.parametrize(
    ("rule", "said"),
    slow_but(
        [3],
        [
            (long_epochs, "counts more blocks"),
            (with_a_trapdoor, "narrow range"),
            (reads_bids_once_an_epoch, "read only the size"),
            (remembers_a_bid, "read only the size"),
        ],
    ),
)
def test_memory_that_a_grid_cannot_follow_leaves_no_optimum(rule, said):
    assert said in solve_game(game_of(mechanism=rule, **SMALL), 0).reason


def test_the_holder_plans_with_the_memory_that_it_sees():
    settings = SMALL | {"mechanism": "moving-average", "share": 1, "actions": "raw"}
    settings |= {"params": "weight=0.5", "initial_price": 100}
    holder = Holder(game_of(**settings), [(Target(120, 1e6, 1e6),)])
    env = gymnasium.make("dpp_gym/Miner-v0", **settings)
    seen, prices = env.reset(seed=0)[0], []
    for _ in range(20):
        seen, *_, info = env.step(holder.predict(seen)[0])
        prices.append(info["price"])
    # One more bid moves the next price by 1.25%. The rise of three full blocks must not carry on.
    assert prices[2:] == pytest.approx([120] * 18, rel=0.0125 / 2)
