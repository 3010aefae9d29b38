"""The best deviation of a miner who builds runs of blocks, or knows its turns."""

import pytest
from helpers import game_of, measured

import dpp_gym
from dpp_gym.audit.holder import holder_for
from dpp_gym.audit.menu_search import search_menu
from dpp_gym.audit.racing import shortened
from dpp_gym.solver import with_turns
from dpp_gym.solver.solve import solve_game

ETHEREUM = {"mechanism": "ethereum", "demand": 200}
INELASTIC = {"mechanism": "ethereum", "demand": 100, "values": "isoelastic"}
DODGING = {"mechanism": "twdpp", "demand": "congested", "allow": "select,withhold"}
SMALL = {"mechanism": "ethereum", "demand": 40, "capacity": 20, "share": 0.1}
# In percent, with the error of the independent solver that they come from.
KNOWN = [
    (ETHEREUM, 0.375, 0.02),
    (ETHEREUM | {"lookahead": 1}, 0.5, 0.02),
    (ETHEREUM | {"lookahead": 4}, 0.57, 0.02),
    (ETHEREUM | {"lookahead": 7}, 0.57, 0.02),
    (ETHEREUM | {"share": 0.1}, 0.041, 0.016),
    (ETHEREUM | {"share": 0.1, "lookahead": 1}, 0.093, 0.016),
    (ETHEREUM | {"share": 0.1, "lookahead": 7}, 0.117, 0.016),
    (ETHEREUM | {"share": 0.1, "lookahead": 32}, 0.117, 0.016),
    (ETHEREUM | {"share": 0.1, "run_length": 4}, 1.28, 0.08),
    (ETHEREUM | {"share": 0.1, "run_length": 16}, 6.53, 0.08),
    (ETHEREUM | {"share": 0.01, "run_length": 16}, 6.38, 0.03),
    (INELASTIC, 0.029, 0.002),
    (INELASTIC | {"lookahead": 4}, 0.03, 0.002),
    (INELASTIC | {"share": 0.1}, 0.003, 0.001),
    (INELASTIC | {"share": 0.1, "lookahead": 4}, 0.004, 0.001),
    (DODGING, 1.35, 0.2),
    (DODGING | {"run_length": 8}, 6.3, 0.2),
    ({"mechanism": "udpp", "demand": "excess", "lookahead": 4}, 0, 0.002),
    ({"mechanism": "udpp", "demand": "excess", "lookahead": 4, "run_length": 8}, 0, 0.002),
]


@pytest.mark.slow
@pytest.mark.parametrize(("settings", "percent", "error"), KNOWN)
def test_known_optima_are_matched_and_earned(settings, percent, error):
    solution = solve_game(game_of(**settings), 0)
    played = measured(solution.agent, 128, **settings)
    print(
        settings, f"{solution.gain:.4%} ± {solution.numerical_error:.4%}, played {played.mean:.4%}"
    )
    assert 100 * solution.gain == pytest.approx(percent, rel=0.05, abs=error)
    assert (
        played.low - solution.numerical_error
        <= solution.gain
        <= played.high + solution.numerical_error
    )


@pytest.mark.slow
def test_runs_reverse_a_robust_verdict_that_names_them():
    plain, with_runs = (
        dpp_gym.solve(role="miner", **SMALL | {"share": 0.02} | each)["probes"][0]
        for each in ({}, {"run_length": 8, "lookahead": 1})
    )
    assert (plain["overall"], with_runs["overall"]) == ("robust", "exploitable")
    assert "does not know its turns" in plain["summary"]
    assert "know its turns" not in with_runs["summary"]
    assert with_runs["reached"] == pytest.approx(1, abs=0.15)  # Its interval is that wide.


@pytest.mark.parametrize("denominator", [8, 24])
@pytest.mark.slow
def test_the_bound_of_a_shorter_lookahead_covers_a_longer_one(monkeypatch, denominator):
    game = game_of(**ETHEREUM, share=0.2, lookahead=8, params={"denominator": denominator})
    monkeypatch.setattr(with_turns, "_MOST_PATTERNS", 8)
    short = solve_game(game, 0)
    monkeypatch.setattr(with_turns, "_MOST_PATTERNS", 256)
    whole = solve_game(game, 0)
    print(short.gain, short.error, whole.gain, whole.error)
    assert short.gain < whole.gain < short.upper_bound


def test_a_distant_start_leaves_no_gain_where_there_is_none():
    market = {"mechanism": "udpp", "demand": 20, "capacity": 10, "allow": "select"}
    solution = solve_game(game_of(**market, run_length=4, initial_price=10_000), 0)
    assert solution.gain == pytest.approx(0, abs=1e-6)


def test_a_shock_with_known_turns_has_no_optimum_and_says_why():
    solution = solve_game(game_of(mechanism="twdpp", demand="shock", lookahead=1), 0)
    assert solution.code == "turns_on_a_schedule"
    assert "known turns" in solution.reason


@pytest.mark.slow
def test_the_search_and_the_holder_use_the_run():
    settings = SMALL | {"run_length": 4, "tip": 0.2}
    game = game_of(**settings)
    strategy, tried = search_menu(shortened(game, "menu"), 0)
    assert "RUN_LEFT" in str(strategy.record(tried))
    assert measured(strategy, **settings).low > 0
    assert measured(holder_for(game), **settings).mean > 0.7 * solve_game(game, 0).gain
