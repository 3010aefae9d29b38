"""Other miners who decide from the observation alone are one more transition of the model."""

import numpy as np
import pytest
from helpers import assert_play_earns_it, game_of

import dpp_gym
from dpp_gym import MinerSees, Pad, Withhold
from dpp_gym.solver.solve import solve_game

SMALL = {"role": "miner", "capacity": 10, "demand": 20, "horizon": 300}


def reads_each_bid(observation):
    """With raw actions: it leaves out the bids under 1.1 times the price."""
    bids = observation[..., 6:]
    scores = np.where(bids < 1.1, -1.0, 0.0)
    return np.concatenate([scores, np.zeros_like(bids[..., :10])], axis=-1)


reads_each_bid.actions = "raw"


def pads_in_a_narrow_band(observation):
    return 0, 0, Pad.FILL_AT_PRICE * (0.31 < observation[MinerSees.LOG_PRICE] < 0.325)


def errs_in_a_rare_rush(observation):
    is_rush = observation[MinerSees.ELIGIBLE] > 1.45
    return (0, Withhold.ALL, Pad.FILL_AT_CAP) if is_rush else (0, 0, 0)


def unseeded(observation):
    return 0, 0, np.random.default_rng().choice([Pad.NONE, Pad.FILL_AT_PRICE])


@pytest.mark.slow
def test_honest_opponents_change_nothing():
    game = SMALL | {"mechanism": "twdpp", "demand": 7}
    alone, among = (solve_game(game_of(**game, other_miners=each), 0) for each in (None, "honest"))
    assert among.gain == pytest.approx(alone.gain, rel=1e-4)  # Float32 observations


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"mechanism": "wdpp", "other_miners": "min-value"},
        {"mechanism": "twdpp", "other_miners": "random", "demand": "poisson:20"},
        {"mechanism": "wdpp", "other_miners": reads_each_bid},
        {"mechanism": "ethereum", "other_miners": "picky", "sizes": "mixed", "capacity": 20},
        {"mechanism": "moving-average", "other_miners": "picky"},
        {"other_miners": "withholder", "capacity": 100, "demand": "bursty"},
    ],
)
def test_play_among_opponents_earns_the_optimum(settings):
    solution = solve_game(game_of(**SMALL | settings), 0)
    assert_play_earns_it(solution, 64, **SMALL | settings)


@pytest.mark.slow
def test_a_profile_can_be_shown_to_be_an_equilibrium():
    """Under UDPP the price does not read which bids a block holds."""
    profile = {"other_miners": "max-value", "against": "max-value", "allow": "select"}
    profile |= {"capacity": 3, "demand": 6, "episodes": 16}
    (probe,) = dpp_gym.solve(mechanism="udpp", **SMALL | profile)["probes"]
    assert (probe["overall"], probe["is_profile"]) == ("robust", True)
    assert "it is an equilibrium" in probe["summary"]
    assert (list(probe["candidates"]), probe["search"]["tried"]) == (["optimal"], 0)
    assert "Tried" not in probe["summary"]


@pytest.mark.slow
def test_a_profile_that_is_no_equilibrium_has_an_optimum_too():
    profile = {"other_miners": "min-value", "against": "min-value", "allow": "select"}
    profile |= {"demand": "bursty", "capacity": 100}
    (probe,) = dpp_gym.solve(mechanism="wdpp", **SMALL | profile)["probes"]
    assert probe["overall"] == "exploitable"
    assert probe["gain"]["low"] - probe["solver"]["error"] <= probe["optimal_gain"]
    assert probe["optimal_gain"] <= probe["gain"]["high"] + probe["solver"]["error"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("settings", "code"),
    [
        ({"other_miners": unseeded}, "unfit_opponent"),
        ({"other_miners": "padder", "lookahead": 1}, "opponents_over_time"),
        ({"other_bidders": "shader"}, "opponents"),
    ],
)
def test_other_stand_ins_leave_no_optimum(settings, code):
    assert solve_game(game_of(**SMALL | settings), 0).code == code


@pytest.mark.slow
def test_what_opponents_do_between_the_points_of_a_grid_is_seen():
    """A dynamic program on 2,000 even prices earns 2.05% ± 0.4 here."""
    market = {"mechanism": "udpp", "alpha": 1 / 32, "demand": 7, "burn": 0.5, "share": 0.2}
    game = game_of(**SMALL | market | {"horizon": 2000}, other_miners=pads_in_a_narrow_band)
    assert solve_game(game, 0).upper_bound > 0.0165


@pytest.mark.slow
def test_a_profile_that_errs_too_rarely_for_play_is_no_equilibrium():
    profile = dict.fromkeys(["other_miners", "against"], errs_in_a_rare_rush)
    (probe,) = dpp_gym.solve(mechanism="udpp", share=0.1, burn=0.98, **SMALL | profile)["probes"]
    assert probe["overall"] != "robust"
