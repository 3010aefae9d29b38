"""A game starts where honest play settles, memory included."""

import numpy as np
import pytest
from helpers import QUICK, game_of
from random_games import backlog_rule

import dpp_gym
from dpp_gym import MinerSees, Pad

BACKLOG = {"mechanism": backlog_rule, "params": "floor=0.001,inertia=150"}
MARKET = {"capacity": 20, "demand": 30}
SETTLED = 200 * (1 - 10 / 30)  # The price that half a block of these bidders reaches


def test_a_backlog_is_measured_at_its_steady_price():
    run = dpp_gym.simulate(episodes=4, horizon=300, **BACKLOG | MARKET)
    assert run["mean_price"] == pytest.approx(SETTLED, rel=0.03)  # Its own swings are 2%.
    assert run["caveats"] == []


@pytest.mark.parametrize("rule", [BACKLOG, {"mechanism": "udpp", "alpha": 0.01}])
def test_a_start_that_leaves_the_window_on_a_ramp_is_named(rule):
    settings = rule | MARKET | QUICK | {"role": "miner", "initial_price": 1}
    (caveat,) = dpp_gym.evaluate("honest", burn_in=100, **settings)["caveats"]
    assert "on a ramp" in caveat
    assert "below" in caveat
    assert dpp_gym.evaluate("honest", burn_in=4000, **settings)["caveats"] == []


def test_hurrying_a_backlog_along_earns_nothing():
    def hurrier(observation):
        return 0, 0, Pad.FILL_AT_PRICE if observation[MinerSees.LOG_PRICE] < -0.4 else Pad.NONE

    audit = {"role": "miner", "share": 1, "episodes": 8, "horizon": 200, "skip_solver": True}
    (probe,) = dpp_gym.evaluate(hurrier, **BACKLOG | MARKET | audit)["probes"]
    assert (probe["gain"]["mean"], probe["overall"]) == (0, "unknown")


@pytest.mark.parametrize("mechanism", ["moving-average", "aimd"])
def test_the_built_in_rules_keep_their_documented_start(mechanism):
    assert not np.any(game_of(mechanism=mechanism, **MARKET).initial_memory)
