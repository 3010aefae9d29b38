"""The bound on a history, against a miner in the engine."""

import numpy as np
import pytest
from header_files import as_csv, made_up_headers
from helpers import game_of, slow_but

import dpp_gym
from dpp_gym.audit.optimal import solved_agent
from dpp_gym.audit.trials import Trial
from dpp_gym.solver.solve import solve_game

pytestmark = pytest.mark.usefixtures("thrifty")


def history(rows=None, **settings):
    """`rows` are each block's number, gas limit, gas used and base fee."""
    headers = made_up_headers(150) if rows is None else [dict(enumerate(row)) for row in rows]
    return {"mechanism": "ethereum", "role": "miner", "demand": as_csv(headers)} | settings


@pytest.mark.parametrize(
    "settings",
    slow_but(
        [0],
        [
            {"demand_elasticity": 3},
            {"demand_elasticity": 0.175, "share": 1},
            {"demand_elasticity": 1, "capacity": "20M", "allocation": "rm"},
            {"demand_elasticity": 3, "burn": 0.5, "tip": 0},
            {"demand_elasticity": 1, "params": "denominator=4,floor=25"},
            {"mechanism": "base", "demand_elasticity": 3},
        ],
    ),
)
def test_honest_play_earns_what_the_model_says_and_no_agent_beats_the_bound(settings):
    game = game_of(**history(**settings))
    bound = solve_game(game, seed=0)
    trial = Trial.of(game, solved_agent(bound), 256)
    earned = trial.episodes["twin_payoff"].sum() / trial.episodes["decisions"].sum()
    # Whose turn it is leaves an error of 0.6% in the mean of 11,000 blocks of all sizes.
    assert earned == pytest.approx(bound.honest, rel=0.02)
    assert trial.gain.low <= bound.upper_bound
    if game.burn == 1 and game.share < 1:  # Knowing the coming demand adds little there.
        assert trial.gain.high > bound.gain / 2


def test_a_history_gets_a_verdict_and_its_witness_is_not_called_optimal():
    (small,), (large,) = (
        dpp_gym.solve(**history(**own), trace=1)["probes"]
        for own in ({"share": 0.05}, {"demand_elasticity": 3})
    )
    assert (small["overall"], small["solver"]["is_bound"]) == ("robust", True)
    assert (large["overall"], large["witness"]) == ("exploitable", "best-found")
    assert "who knew the coming demand" in large["summary"]
    assert "regret" not in large


@pytest.mark.parametrize(
    ("settings", "code"),
    [
        ({"mechanism": "moving-average"}, "rule_on_a_history"),
        ({"lookahead": 2}, "turns_on_a_schedule"),
        ({"other_miners": "withholder"}, "opponents_over_time"),
        ({"demand_elasticity": 20}, "too_elastic"),
        ({"patience": 1}, "mempool"),
    ],
)
def test_what_the_induction_leaves_out_has_no_bound(settings, code):
    assert solve_game(game_of(**history(**settings)), seed=0).code == code


@pytest.mark.slow
@pytest.mark.parametrize(
    ("elasticity", "share", "percent"),
    [(0.175, 0.05, 0), (0.175, 0.3, 0.032), (1, 0.1, 0.025), (3, 0.3, 0.61)],
)
def test_the_bounds_on_mainnets_headers(real_data, elasticity, share, percent):
    own = {"demand_elasticity": elasticity, "share": share}
    game = game_of(**history(**own) | {"demand": real_data / "mainnet_10000_headers.csv"})
    # The figures are of an independent model, good to a quarter or to 0.005 points.
    assert 100 * solve_game(game, seed=0).gain == pytest.approx(percent, rel=0.25, abs=0.005)


def test_a_peak_between_two_sizes_of_the_grid_is_within_the_bound():
    """Half a block now takes the price to where the next block just fills."""
    headers = [(1, 30_000_000, 27_000_000, 10**10), (2, 30_000_000, 17_400_000, 11 * 10**9)]
    game = game_of(**history(headers, share=1, demand_elasticity=5.7, tip=1e-4))
    # Block 2 holds 17.4M (1.1 / x)^5.7 gas at x times 10 gwei, and is full at x = 0.9997.
    gain = (15 + 17.4 * 1.1**5.7) / (27 + 17.4) - 1
    assert 0.012 < gain <= solve_game(game, seed=0).upper_bound


def test_the_bound_allows_for_a_lottery_that_only_the_richest_blocks_hold():
    """A 201st piece is eligible at just those offsets at which the highest one is worth most."""
    headers = [(number, 30_000_000, 30_000_000, 10**10) for number in range(5)]
    own = {"mechanism": "posted-rm", "allocation": "rm", "tip": 1e5, "initial_price": 9.9965}
    game = game_of(**history(headers, share=1, demand_elasticity=1, **own))
    offsets = (np.arange(20_000) + 0.5)[:, None] / 20_000
    tips = np.clip(2000 / (np.arange(201) + offsets) - 9.9965, 0, 1e6 - 9.9965)
    honest = tips.sum(axis=1) * np.where(tips[:, 200] > 0, 200 / 201, 1)
    paid = 200 * 9.9965
    gain = (tips[:, :200].sum(axis=1).mean() + paid) / (honest.mean() + paid) - 1
    assert 0.001 < gain <= solve_game(game, seed=0).upper_bound


@pytest.mark.parametrize(
    ("denominator", "last_fill", "peak"), [(100, 0.95, 1.53), (250, 0.56, 1.1)]
)
def test_a_peak_in_a_wide_cell_of_the_grid_is_within_the_bound(denominator, last_fill, peak):
    """Fake bids lift the price to where one block just fills, and a later block pays for that."""
    fills = np.array([0] * 30 + [1] + [0] * 10 + [last_fill])
    honest = 1e10 * np.cumprod([1, *(1 + (5 * fills[:-1] - 1) / denominator)])
    fees = honest * np.where(fills == 1, peak, 1)
    rows = np.column_stack([range(42), np.full(42, 30e6), 30e6 * fills, fees]).astype(int)
    own = {"mechanism": "base", "params": f"denominator={denominator}", "tip": 0}
    game = game_of(**history(rows, demand_elasticity=3, **own))
    later = last_fill * honest[-1] / honest[30]
    gain = (peak + later / peak**2) / (1 + later) - 1
    assert 0.003 < gain <= solve_game(game, seed=0).upper_bound
