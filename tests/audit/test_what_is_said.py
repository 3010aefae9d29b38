"""What a result says is what was found, whichever sample the audit has drawn."""

import re

import numpy as np
import pytest
from helpers import QUICK

import dpp_gym
from dpp_gym import Pad
from dpp_gym.audit import solving
from dpp_gym.players.finding import find_agent
from dpp_gym.studies.probes import tables
from dpp_gym.studies.sweep import page

pytestmark = pytest.mark.usefixtures("thrifty")

RARE_SLOTS = {"role": "bidder", "capacity": 3, "demand": 900, "horizon": 15, "episodes": 8}
SHORT_WINDOW = {"mechanism": "udpp", "capacity": 8, "demand": 5, "share": 1, "burn": 0.35}
SHORT_WINDOW |= {"role": "miner", "horizon": 40}


def probe_of(agent, **settings):
    return dpp_gym.evaluate(agent, **settings)["probes"][0]


def test_a_bidder_with_rare_slots_is_not_vacuous_in_a_sample_without_one():
    probes = [probe_of("truthful", mechanism="udpp", seed=seed, **RARE_SLOTS) for seed in range(6)]
    assert {(each["overall"], each["gain"]["absolute"]) for each in probes} == {("robust", False)}


@pytest.mark.slow
def test_a_gain_and_its_optimum_have_one_unit_on_every_seed():
    audit = RARE_SLOTS | {"mechanism": "wdpp", "skip_solver": True}
    gains = [probe_of("overbidder", seed=seed, **audit)["gain"] for seed in range(8)]
    assert not any(gain["absolute"] for gain in gains)


def test_a_rule_with_a_counter_of_its_own_is_refused_however_late_that_shows():
    class Counting:
        calls = 0

        def next_price(self, price, bids, capacity):
            self.calls += 1
            return price * (0.95 + 0.1 * len(bids) / capacity + 0.5 * (self.calls % 5003 == 0))

    with pytest.raises(ValueError, match="no state of their own"), pytest.warns(UserWarning):  # noqa: PT030
        probe_of("honest", mechanism=Counting(), capacity=6, demand=12, **QUICK | {"episodes": 32})


@pytest.mark.slow
def test_one_padded_block_at_the_end_of_the_burn_in_is_no_witness_on_any_seed():
    def lagging(price, bids, capacity):
        return price + (8 + 24 * len(bids) / capacity - price) / 12

    class Buyer:
        def predict(self, observation, state=None, episode_start=None, **_):
            blocks = np.zeros(len(observation)) if state is None else state[0] * ~episode_start
            return np.outer(blocks == 99, [0, 0, Pad.FILL_AT_PRICE]), (blocks + 1,)

    market = {"mechanism": lagging, "capacity": 10, "demand": "poisson:3", "values": "constant"}
    market |= {"role": "miner", "share": 1, "burn": 0.345, "horizon": 60, "burn_in": 100}
    probes = [probe_of(Buyer(), episodes=12, seed=seed, **market) for seed in range(3)]
    assert any(each["gain"]["low"] > 0.0005 for each in probes)
    assert {each["overall"] for each in probes} == {"robust"}


def test_solve_never_presents_an_agent_that_loses(monkeypatch):
    def searched(evidence):
        return find_agent("random"), {"candidates": {}}, {"tried": 0, "moves": []}

    monkeypatch.setattr(solving, "searched", searched)
    market = {"mechanism": "first-price", "capacity": 6, "demand": 18, "role": "miner"}
    (probe,) = dpp_gym.solve(episodes=8, horizon=100, **market)["probes"]
    assert (probe["agent"], probe["gain"]["mean"]) == ("honest", 0)
    assert probe["candidates"]["random"]["high"] < 0


def test_an_optimum_with_a_large_error_is_a_range_in_sentences_tables_and_maps():
    (probe,) = dpp_gym.solve(**SHORT_WINDOW)["probes"]
    high = 100 * (probe["optimal_gain"] + probe["solver"]["error"])
    assert re.search(rf"best possible is [\d.]+% to {high:.1f}%", probe["summary"])
    assert "how an episode starts and ends" in probe["summary"]
    assert any(cell.endswith(f"% to +{high:.1f}%") for cell in tables.probe_rows([probe])[1][0])
    assert page._look(probe)[1].endswith(f"to {high:.0f}")


def test_unknown_gives_its_cause_what_was_tried_and_what_to_do():
    market = {"mechanism": "udpp", "capacity": 6, "demand": 18, "burn": 0.5, "patience": 1}
    market["tolerance"] = 0.002
    probe = probe_of("honest", episodes=8, horizon=100, **market)
    assert (probe["overall"], probe["reasons"]["solver"]) == ("unknown", "mempool")
    for part in ("a mempool", "Played: ", "holder", "gained", "`solve` searches"):
        assert part in probe["summary"]
    assert f"the same game is {probe['without_mempool']['overall']}." in probe["summary"]


def test_a_drift_beside_a_rival_is_said_to_be_from_honest_play():
    probe = probe_of("max-value", against="withholder", mechanism="twdpp", **QUICK)
    assert "over honest play" in probe["summary"]


def test_a_notice_about_an_opponent_is_kept_in_the_result():
    class Counting:
        def predict(self, observation, state=None, **_):
            turns = np.zeros(len(observation)) if state is None else state[0]
            return np.outer(turns > 1, [0, 1, 0]), (turns + 1,)

    with pytest.warns(UserWarning, match="memory"):
        run = dpp_gym.evaluate("honest", other_miners=Counting(), demand=20, capacity=8, **QUICK)
    assert any("memory" in caveat for caveat in run["caveats"])


def test_a_caveat_names_the_probes_that_it_is_about():
    caveats = dpp_gym.evaluate("honest", mechanism="ethereum,base,udpp", **QUICK)["caveats"]
    assert [each.partition(":")[0] for each in caveats] == [
        "Under ethereum; base",
        "Under ethereum",
        "Under ethereum; base",
        "Under base",
    ]


@pytest.mark.slow
def test_with_a_mempool_the_best_agents_interval_is_narrower_than_the_tolerance():
    game = {"mechanism": "udpp", "capacity": 20, "demand": 60, "allow": "select", "patience": 1}
    (probe,) = dpp_gym.solve(role="miner", **game)["probes"]
    assert (probe["overall"], probe["without_mempool"]["overall"]) == ("unknown", "robust")
    gain, tolerance = probe["gain"], probe["settings"]["tolerance"]
    assert gain["high"] <= tolerance or gain["high"] - gain["low"] < 1.2 * tolerance
