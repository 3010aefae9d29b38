"""Games in which something pays only where the solver's model does not look."""

import numpy as np
import pytest
from helpers import game_of, slow_but, write
from random_games import TOLERANCE, Coaster, Foreseer, streak_rule, with_outlier
from scipy import stats

import dpp_gym
from dpp_gym.audit.gain import gain_of
from dpp_gym.audit.play import play
from dpp_gym.players.agents import Agent
from dpp_gym.solver.assumptions import examine
from dpp_gym.solver.rare_pools import at_stake_in_crowds
from dpp_gym.solver.replicates import Replicator
from dpp_gym.solver.solve import solve_game

STREAKS = {"mechanism": streak_rule, "params": "base=20,rise=0.1", "values": "constant:400"}
STREAKS |= {"capacity": 8, "demand": 2, "burn": 0.21, "share": 0.9, "horizon": 400}


def gain_with(miner, game, episodes):
    game, agent = game.played_by("raw"), Agent("test", miner, actions="raw", is_ours=True)
    return gain_of(game, play(game, agent, 5, episodes).episodes)


@pytest.mark.slow
@pytest.mark.parametrize("lookahead", [24, 64])
def test_a_gain_that_starts_past_the_solved_turns_is_within_the_bound(lookahead):
    game = game_of(**STREAKS, lookahead=lookahead)
    optimum, played = solve_game(game, 0), gain_with(Foreseer(game), game, 16)
    assert optimum.gain < TOLERANCE < played.low
    assert played.low < optimum.gain + optimum.errors["lookahead"]


def test_a_miner_who_coasts_at_the_end_of_a_short_window_is_within_the_bound():
    game = game_of(mechanism="udpp", capacity=8, demand=5, share=1, burn=0.35, horizon=40)
    optimum = solve_game(game, 0)
    played = gain_with(Coaster(optimum.agent, game.window.end - 12, share=1), game, 256)
    assert optimum.gain + optimum.numerical_error < played.low < optimum.upper_bound


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
@pytest.mark.usefixtures("thrifty")
def test_a_value_that_one_bidder_in_millions_has_enters_the_bound(seed):
    """Such a bid throws WDPP's price above all usual values, and blocks stay empty for long."""
    market = {"mechanism": "wdpp", "capacity": 20, "demand": 15, "share": 1, "allow": "withhold"}
    usual, rare = (
        solve_game(game_of(**market, alpha=0.02, values=values), seed)
        for values in ("uniform", with_outlier(3e-7))
    )
    assert usual.upper_bound < TOLERANCE < rare.gain


def test_a_file_whose_tips_the_sample_has_not_all_met_is_not_robust():
    rows = [f"{number // 50},{30 + number % 7}e9,1e9" for number in range(20_000)]
    header = "block_number,max_fee_per_gas,max_priority_fee_per_gas"
    write("many.csv", "\n".join([header, *rows]))
    market = {"mechanism": "ethereum", "values": "many.csv", "capacity": 6, "demand": 4}
    assert solve_game(game_of(**market, horizon=100, share=0.01), 0).doubt == "rows_not_sampled"


@pytest.mark.slow
def test_a_rule_that_moves_fast_is_not_called_slow():
    market = {"mechanism": "ethereum", "params": "floor=3", "tip": 0, "burn": 0.2, "allow": "pad"}
    market |= {"capacity": 8, "demand": 1, "values": "constant", "share": 0.6, "lookahead": 5}
    (probe,) = dpp_gym.evaluate("honest", episodes=8, horizon=300, **market)["probes"]
    assert probe["optimal_gain"] is not None


def trimmed(price, bids, capacity, alpha):
    """WDPP with its two highest bids cut down to the third."""
    first = second = third = price
    for bid in bids:
        first, second, third = (
            max(first, bid),
            max(second, min(first, bid)),
            max(third, min(second, bid)),
        )
    return price + alpha * (np.minimum(bids, third).sum() / capacity - price)


@pytest.mark.slow
def test_a_crowd_of_huge_bids_that_gets_past_a_trim_enters_the_bound():
    market = {"mechanism": trimmed, "capacity": 12, "demand": 10, "share": 1, "allow": "withhold"}
    usual, rare = (
        solve_game(game_of(**market, alpha=0.003, values=values), 0)
        for values in ("uniform", with_outlier(1.8e-3))
    )
    assert usual.upper_bound < TOLERANCE < rare.errors["rare_pools"]


def still_when_empty(price, bids, capacity):
    return price * (1 + (2 * len(bids) / capacity - 1) / 8) if len(bids) else price


def counts_equal_bids_once(price, bids, capacity):
    return (
        price * (1 + (2 * len(np.unique(bids)) / capacity - 1) / 8) if len(bids) else price * 7 / 8
    )


@pytest.mark.parametrize("rule", [still_when_empty, counts_equal_bids_once])
def test_a_rule_with_a_special_case_for_some_padded_blocks_is_caught_on_every_seed(rule):
    game = game_of(mechanism=rule, capacity=400, demand=500, values="constant", initial_price=60)
    for seed in range(5):
        assert examine(game, np.array([60.0]), np.random.default_rng(seed), rough=True).broken


def sticky(price, bids, capacity):
    excess = 2 * len(bids) / capacity - 1
    return min(2000.0, max(0.01, price * (1 + 0.06 * (excess if excess > 0 else excess / 8))))


@pytest.mark.slow
def test_a_miner_who_lifts_the_price_in_the_burn_in_is_within_the_bound_and_is_said_to():
    class Lifter:
        def predict(self, observation, state=None, episode_start=None, **_):
            turns = np.zeros(len(observation)) if state is None else state[0] * ~episode_start
            return np.outer(turns < 45, [0, 0, 1]), (turns + 1,)

    market = {"mechanism": sticky, "capacity": 10, "demand": "poisson:4", "share": 0.15}
    market |= {"role": "miner", "burn": 0.5, "horizon": 600, "burn_in": 330}
    (probe,) = dpp_gym.evaluate(Lifter(), episodes=256, **market)["probes"]
    assert probe["optimal_gain"] < probe["gain"]["low"] < probe["gain"]["mean"]
    assert probe["gain"]["mean"] < probe["optimal_gain"] + probe["solver"]["error"]
    assert "paid for in the burn-in" in probe["summary"]


def test_only_a_rule_that_answers_to_crowds_alone_has_something_at_stake_in_them():
    market = {"capacity": 12, "demand": 10, "share": 1, "allow": "withhold", "alpha": 0.003}
    games = [
        game_of(mechanism=rule, values=with_outlier(1.8e-3), **market) for rule in ("udpp", trimmed)
    ]
    plain, crowded = (at_stake_in_crowds(game, Replicator(game, 0, True).pilot) for game in games)
    assert plain == 0 < crowded


def trapdoor(price, bids, capacity, high=1e9, many=1e9):
    """A high bid or many bids lift the price, which then stays up while blocks are nearly empty."""
    is_sprung = len(bids) >= many or (len(bids) > 0 and bids.max() > high)
    return 80.0 if is_sprung or (price > 79 and len(bids) <= 1) else 0.05


JUST_ABOVE = stats.rv_histogram(([1, 0, 1e-6], [99, 100, 103, 104]), density=False)()
TRAPS = [
    {"params": "high=102", "values": JUST_ABOVE, "demand": 3, "capacity": 4},
    {"params": "many=14", "values": "constant", "demand": "poisson:1.8", "capacity": 18},
]


@pytest.mark.parametrize("market", slow_but([0], TRAPS))
def test_a_rare_block_that_opens_the_way_to_a_high_price_is_within_the_bound(market):
    game = game_of(mechanism=trapdoor, share=1, allow="withhold", horizon=300, burn_in=0, **market)
    assert solve_game(game, 0).upper_bound > TOLERANCE


def test_a_huge_tip_that_no_sample_has_met_is_within_the_bound():
    rule = {"mechanism": lambda price, bids, capacity: 50.0, "allocation": "rm", "allow": "select"}
    market = {"values": with_outlier(1e-8), "tip": 1e6, "capacity": 2, "demand": 5, "share": 1}
    lost_in_the_lottery = 5 * 1e-8 * 1e8 * (1 - 2 / 4)
    optimum = solve_game(game_of(**market | rule), 0)
    assert optimum.errors["rare_pools"] * optimum.honest > lost_in_the_lottery


def test_a_rival_is_not_called_unbeatable_on_values_that_its_play_has_not_met():
    market = {"mechanism": "udpp", "values": with_outlier(1e-8), "demand": 5, "capacity": 2}
    run = dpp_gym.evaluate("truthful", against="truthful", episodes=8, horizon=100, **market)
    assert (run["probes"][0]["overall"], run["probes"][0]["reasons"]["solver"]) == (
        "unknown",
        "rival",
    )
