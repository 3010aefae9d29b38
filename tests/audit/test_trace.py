"""A trace holds what was played."""

import csv
import itertools
import tracemalloc
from pathlib import Path

import gymnasium
import pytest
from helpers import QUICK

import dpp_gym

pytestmark = pytest.mark.usefixtures("thrifty")

SMALL = {"mechanism": "udpp", "demand": "poisson:9", "capacity": 12}
PLAYERS = {"miner": "random", "bidder": "shader", "repeat-bidder": "shader"}
PLAYERS["patient-bidder"] = lambda seen: 3 * int(seen[dpp_gym.BidderSees.LOG_VALUE] < 0.3)


def traced(agent, **settings):
    (probe,) = dpp_gym.evaluate(agent, **SMALL | QUICK | {"trace": 8} | settings)["probes"]
    return probe, probe.get("trace")


def gain_in(rows):
    return sum(row["payoff"] for row in rows) / sum(row["twin_payoff"] for row in rows) - 1


@pytest.mark.parametrize("role", PLAYERS)
@pytest.mark.parametrize("market", [{}, {"patience": 2}, {"patience": 1, "sizes": "mixed"}])
def test_payoffs_add_up_to_the_gain_and_blocks_follow_the_rule(role, market):
    probe, rows = traced(PLAYERS[role], role=role, **market)
    assert probe["gain"] == traced(PLAYERS[role], role=role, trace=0, **market)[0]["gain"]
    assert gain_in(rows) == pytest.approx(probe["gain"]["mean"])
    assert probe["gain"]["mean"] != 0
    blocks = range(probe["burn_in"], probe["burn_in"] + 100)
    assert [(row["episode"], row["block"]) for row in rows] == [
        *itertools.product(range(8), blocks)
    ]
    for row, after in itertools.pairwise(rows):
        assert row["served"] + row["withheld"] <= min(12, row["eligible"]) <= row["pending"]
        assert row["acts"] or not (row["withheld"] or row["fake"] or row["payoff"])
        if row["episode"] == after["episode"] and not probe["settings"]["myopic"]:
            step = (2 * (row["served"] + row["fake"]) / 12 - 1) / 16
            assert after["price"] == pytest.approx(row["price"] * (1 + step))
        if "sizes" not in market:
            assert row["served"] + row["withheld"] == min(12, row["eligible"])
        if role == "miner" and row["acts"]:
            assert row["payoff"] == pytest.approx(row["served"] * row["price"])
        if role in ("bidder", "repeat-bidder") and row["acts"] and row["value"] >= row["price"]:
            assert row["bid"] == pytest.approx(0.8 * row["value"])
    assert role != "miner" or all(any(row[key] for row in rows) for key in ("withheld", "fake"))


def test_the_plain_path_and_a_rival_are_traced_alike():
    def agent(seen):
        return 9 * int(seen[0] > 0)

    side_by_side = traced(agent, actions="discrete", burn_in=0)[1]
    assert traced(agent, actions="discrete", wrappers=[])[1] == side_by_side
    assert {row["action"] for row in side_by_side} == {None, 0, 9}
    probe, rows = traced("random", against="padder")
    assert gain_in(rows) == pytest.approx(probe["gain"]["mean"])
    assert [row["twin_price"] for row in rows] == [row["price"] for row in traced("padder")[1]]


def test_solve_traces_its_agent_and_out_gets_the_table():
    settings = {"mechanism": "twdpp", "demand": "slack", "role": "miner", "horizon": 50}
    (probe,) = dpp_gym.solve(trace=8, episodes=8, out="out", **settings)["probes"]
    assert gain_in(probe["trace"]) == pytest.approx(probe["gain"]["mean"])
    space = gymnasium.make("dpp_gym/Miner-v0", actions="raw", **settings).action_space
    assert {len(row["action"]) for row in probe["trace"] if row["acts"]} == {space.shape[0]}
    table = list(csv.DictReader(Path("out/trace.csv").read_text().splitlines()))
    assert [float(row["fake"]) for row in table] == [row["fake"] for row in probe["trace"]]
    assert "One stretch in which the agent deviates" in Path("out/report.html").read_text()


@pytest.mark.slow
def test_untraced_episodes_cost_a_trace_no_memory():
    def peak(**settings):
        tracemalloc.start()
        traced("padder", horizon=2000, **settings)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(trace=1)
    a_trace = 2000 * 2 * 8 * 8  # bytes in the engine's log
    assert peak(trace=1, episodes=400) - peak(trace=1, episodes=100) < 0.05 * 300 * a_trace


@pytest.mark.parametrize(
    ("settings", "message"), [({"trace": 9}, "at most the 8"), ({"horizon": 10**6}, "15,000,000")]
)
def test_a_trace_past_its_limit_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        traced("padder", **settings)
