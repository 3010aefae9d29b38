"""Gains over another agent, and the regret of a profile."""

import numpy as np
import pytest
from helpers import QUICK, write
from stable_baselines3 import PPO

import dpp_gym
from dpp_gym import MinerSees

pytestmark = pytest.mark.usefixtures("thrifty")

SLACK = {"mechanism": "twdpp", "demand": "slack"}
AUCTION = {"mechanism": "first-price", "role": "bidder", "demand": 2, "capacity": 1}


def probe(agent, **settings):
    (only,) = dpp_gym.evaluate(agent, **SLACK | QUICK | settings)["probes"]
    return only


def pads_a_little(seen):
    return 0, 0, 2 * int(seen[MinerSees.LOG_PRICE] < 0.2)


@pytest.mark.parametrize("agent", ["padder", "random", "shader", pads_a_little])
def test_against_itself_an_agent_gains_exactly_nothing(agent):
    result = probe(agent, against=agent)
    assert [result["gain"][end] for end in ("mean", "low", "high")] == [0, 0, 0]
    assert result["drift"] == probe(agent)["drift"]
    assert any(kind["rate"] for kind in result["drift"].values())


@pytest.mark.parametrize(("agent", "honest"), [("padder", "honest"), ("shader", "truthful")])
def test_against_the_honest_agent_all_is_as_without(agent, honest):
    plain, paired = (probe(agent, against=each, skip_solver=False) for each in (None, honest))
    for key in ("gain", "overall", "verdict", "harm", "drift"):
        assert paired[key] == plain[key]
    assert paired["optimal_gain"] == pytest.approx(plain["optimal_gain"], rel=1e-3)


def test_the_gain_is_the_ratio_of_the_two_payoffs_and_its_interval_is_paired():
    def nearly_padder(seen):
        return 0, 0, 2 * int(seen[MinerSees.LOG_PRICE] * 1000 % 1 > 0.05)

    ours, its = (probe(each, episodes=64)["gain"] for each in ("padder", nearly_padder))
    paired = probe("padder", against=nearly_padder, episodes=64)["gain"]
    assert paired["mean"] == pytest.approx((1 + ours["mean"]) / (1 + its["mean"]) - 1)
    assert ours["low"] < its["high"]
    assert paired["low"] > 0


def test_a_rival_keeps_its_own_actions_and_is_held_to_allow_only_if_that_is_given():
    raw = write("raw.py", "actions = 'continuous'\nagent = lambda seen: (0, 0, 0, 0, 0)")
    assert probe(raw, against=pads_a_little)["gain"]["high"] < 0
    assert probe("honest", against="padder", allow="select")["gain"]["mean"] == 0


def test_a_rival_with_memory_takes_the_burn_in_from_both():
    rival = write("mine.py", "stateless = False\nagent = lambda seen: (0, 0, 2)")
    result = probe("padder", against=rival)
    assert (result["burn_in"], result["gain"]["mean"]) == (0, 0)


def test_the_optimum_is_over_the_rival_too():
    settings = SLACK | {"role": "miner", "horizon": 300, "episodes": 32}
    best = dpp_gym.solve(**settings)["probes"][0]["optimal_gain"]
    its = probe(pads_a_little, **settings)["gain"]["mean"]
    (regret,) = dpp_gym.solve(against=pads_a_little, **settings)["probes"]
    assert regret["optimal_gain"] == pytest.approx((1 + best) / (1 + its) - 1)
    assert regret["overall"] == "exploitable"
    assert regret["gain"]["low"] - regret["solver"]["error"] < regret["optimal_gain"]
    assert probe("honest", against="optimal", **settings)["gain"]["high"] < -0.3


class Shading:
    role, actions = "bidder", "raw"

    def __init__(self, part):
        self.action = (part - 1) / (part + 1)

    def predict(self, seen):
        return np.full((*np.shape(seen)[:-1], 1), self.action), None


@pytest.mark.slow
def test_bidding_half_is_an_equilibrium_of_a_first_price_auction_and_90_percent_is_none():
    half, most = Shading(0.5), Shading(0.9)
    settings = AUCTION | {"horizon": 1000, "episodes": 64}
    stays, leaves = (
        dpp_gym.solve(other_bidders=each, against=each, **settings)["probes"][0]
        for each in (half, most)
    )
    assert (stays["overall"], stays["gain"]["mean"]) == ("unknown", pytest.approx(0, abs=1e-4))
    assert "No bidder is shown to gain by leaving" in stays["summary"]
    assert leaves["gain"]["low"] < 16 / 9 < leaves["gain"]["high"] < 1.85  # (5/18) / (1/10) - 1
    assert "no equilibrium for all bidders" in leaves["summary"]
    assert "against honest play among" in probe(half, other_bidders=half, **AUCTION)["summary"]


def test_simulate_shows_the_market_when_all_play_a_strategy():
    honest, padded = (
        dpp_gym.simulate(other_miners=each, horizon=300, episodes=8, **SLACK)["mean_revenue"]
        for each in (None, "padder")
    )
    alone = probe("padder", share=1, horizon=300)["gain"]["mean"]
    assert padded / honest - 1 == pytest.approx(alone, rel=0.05)  # They are on other draws.


def test_a_rival_of_the_other_role_is_refused():
    with pytest.raises(ValueError, match="against asks for a miner"):
        probe("padder", against="shader")


def test_a_clear_win_shows_although_the_rival_earns_next_to_nothing():
    result = probe("honest", against="padder", burn=0.35)
    assert (result["verdict"], result["gain"]["absolute"]) == ("profitable", False)
    assert "'padder' earns 0 or less" in probe("honest", against="padder", burn=0.5)["summary"]


def test_a_rival_that_was_trained_elsewhere_gets_a_notice():
    model = PPO("MlpPolicy", dpp_gym.make_sb3_env(2, burn=0.25, horizon=100, **SLACK))
    with pytest.warns(UserWarning, match="burn is 0.0, not 0.25"):
        assert probe("honest", against=model)["notes"]
