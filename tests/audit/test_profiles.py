"""Several miners who all deviate: their gain, each one's regret, and what is said of those."""

import json
import re
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import game_of, write

import dpp_gym
from dpp_gym import MinerSees, Pad, Withhold, cli
from dpp_gym.audit import profiles
from dpp_gym.audit.best_response import regret_of
from dpp_gym.audit.gain import Gain
from dpp_gym.audit.verdict import Regret, is_equilibrium
from dpp_gym.engine.batch import Metering
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.players.agents import Memory
from dpp_gym.players.copies import in_copies
from dpp_gym.players.finding import find_agent
from dpp_gym.players.lineups import in_seat
from dpp_gym.players.rollout import roll_out
from dpp_gym.studies.probes import words

pytestmark = pytest.mark.usefixtures("thrifty")
SLACK = {"mechanism": "twdpp", "demand": 7, "capacity": 10, "horizon": 100, "burn_in": 50}
PLAYED = SLACK | {"episodes": 16, "skip_solver": True}


def lifts_the_price(observation):
    return 0, 0, Pad.FILL_AT_DOUBLE if observation[MinerSees.LOG_PRICE] < 0.5 else Pad.NONE


class Counter:
    """Pads in its every other block, by a state that is None at first."""

    def predict(self, observation, state=None):
        if np.ndim(observation) > 1:
            raise TypeError("one observation at a time")
        return (0, 0, Pad.FILL_AT_DOUBLE * bool(state)), not state


class OwnCounter:
    """Plays as `Counter` does, with memory of its own."""

    has_waited = False

    def __call__(self, observation):
        self.has_waited = not self.has_waited
        return 0, 0, Pad.FILL_AT_DOUBLE * (not self.has_waited)


def test_when_all_play_one_agent_they_gain_what_one_miner_with_all_their_turns_does():
    (probe,) = dpp_gym.evaluate(lifts_the_price, miners=4, share=0.2, **PLAYED)["probes"]
    (cartel,) = dpp_gym.evaluate(lifts_the_price, share=0.8, **PLAYED)["probes"]
    (lone,) = dpp_gym.evaluate(lifts_the_price, share=0.2, **PLAYED)["probes"]
    assert [probe[key] for key in ("gain", "harm", "drift")] == [
        cartel[key] for key in ("gain", "harm", "drift")
    ]
    assert (probe["overall"], probe["alone"]["gain"]) == (lone["overall"], lone["gain"])
    assert (probe["settings"]["miners"], probe["settings"]["share"]) == (4, 0.2)
    assert probe["profile"]["regret_bound"] is probe["profile"]["equilibrium_gain"] is None


def test_a_list_gives_a_probe_for_each_and_one_free_rider_spoils_the_equilibrium(capsys):
    payer = write(
        "payer.py", f"def agent(seen): return 0, 0, {Pad.HALF_AT_DOUBLE} * (seen[0] < 0.5)"
    )
    flags = [f"--{name}={each}" for name, each in SLACK.items()]
    flags += ["--burn=0.6", "--episodes=16", "--out=out", "--explain"]
    assert cli.main(["evaluate", f"--agent={payer},honest,honest", *flags]) == 0
    pays, rides, _ = probes = json.loads(Path("out/results.json").read_text())["probes"]
    assert [each["profile"]["miner"] for each in probes] == [0, 1, 2]
    assert pays["gain"]["high"] < 0 < rides["gain"]["low"]
    regret = pays["profile"]["regret"]
    assert 0.1 < regret["low"] <= pays["profile"]["regret_bound"]
    assert rides["profile"]["regret"]["low"] < 0.001
    assert [each["profile"]["is_equilibrium"] for each in probes] == [False] * 3
    said = " ".join(capsys.readouterr().out.split())
    assert "It is no equilibrium: by changing to 'optimal', miner 0 gains" in said
    assert "another miner gains by leaving" in rides["summary"]
    assert "collusion" not in said + Path("out/report.html").read_text(encoding="utf-8")


def test_solve_finds_that_free_padding_does_not_fade_and_bounds_the_regret():
    (probe,) = dpp_gym.solve(miners=100, **SLACK)["probes"]
    profile, gain = probe["profile"], probe["gain"]
    assert gain["low"] - 0.02 < profile["equilibrium_gain"] < gain["high"] + 0.02
    assert profile["equilibrium_gain"] == pytest.approx(profile["cartel_gain"], rel=0.05)
    assert (profile["collusion"], probe["verdict"]) == (None, "profitable")
    assert profile["regret"]["low"] <= profile["regret_bound"] < 0.01
    assert probe["harm"]["welfare"]["high"] < -0.1
    assert "reached from honest play" in probe["summary"]
    assert probe["optimal_gain"] < 0.1 * gain["mean"]


def test_honest_play_is_an_equilibrium_where_a_miner_alone_is_robust():
    market = SLACK | {"burn": 0.7, "episodes": 16}
    (probe,) = dpp_gym.evaluate("honest", miners=3, **market)["probes"]
    assert (probe["overall"], probe["profile"]["is_equilibrium"]) == ("robust", True)
    assert probe["profile"]["equilibrium_gain"] == pytest.approx(0, abs=1e-4)
    assert "It is an equilibrium" in words.answers([probe])[0]
    colluding = probe["profile"] | {"collusion": 0.5, "cartel_gain": 0.2}
    gains = probe | {"gain": probe["gain"] | {"low": 0.09}, "profile": colluding}
    assert "that is collusion" in words.summary(gains)
    for unproved in (False, None):
        gains["profile"] = colluding | {"is_equilibrium": unproved}
        assert "collusion" not in words.summary(gains)


@pytest.mark.parametrize(
    ("regrets", "expected"),
    [
        ([(0, 0.0001), (-0.1, 0.0005)], True),
        ([(0, 0.0001), (0, 0.0006)], None),
        ([(0, 0.0001), (-0.1, None)], None),
        ([(0, 0.0001), (0.0006, None)], False),
    ],
)
def test_it_takes_a_bound_for_every_miner_to_be_an_equilibrium(regrets, expected):
    each = [Regret("", Gain(low + 1, low, low + 2), bound, None) for low, bound in regrets]
    assert is_equilibrium(each, 0.0005) is expected


def test_without_an_equilibrium_solve_says_why_and_gives_the_lone_miners_answer():
    market = SLACK | {"lookahead": 1, "episodes": 8}
    (probe,) = dpp_gym.solve(miners=4, **market)["probes"]
    (lone,) = dpp_gym.solve(role="miner", share=0.25, **market)["probes"]
    assert (probe["gain"], probe["optimal_gain"]) == (lone["gain"], lone["optimal_gain"])
    assert probe["profile"]["regret"] is probe["profile"]["is_equilibrium"] is None
    assert re.match("The solver finds no equilibrium of 4 miners.*known turns", probe["summary"])


def test_each_rival_gets_its_own_state_back():
    """So the rivals play as a loop of our own does, with a counter for each miner."""
    market = {"mechanism": "twdpp", "demand": 7, "capacity": 10, "horizon": 80}
    lineup = [find_agent("honest"), *[find_agent(Counter())] * 2]
    game = in_seat(game_of(miners=3, **market), lineup, 0)
    totals = roll_out(game, lane_keys(5, Use.ENVIRONMENT, 4), None, Metering())
    env = gymnasium.make("dpp_gym/Miners-v0", shares=[1 / 3] * 3, **market)
    (seen, info), states, payoffs, truncated = env.reset(seed=5), [None] * 3, 0, False
    while not truncated:
        action, states[info["miner"]] = Counter().predict(seen, states[info["miner"]])
        seen, _, _, truncated, info = env.step(action if info["miner"] else (0, 0, 0))
        payoffs += info["payoffs"]
    assert totals["payoff"][0] == pytest.approx(payoffs[0])
    assert totals["payoff"][0] > 1.05 * totals["twin_payoff"][0]


@pytest.mark.slow
def test_memory_of_its_own_is_played_as_a_state_is_and_neither_is_bounded():
    market = SLACK | {"episodes": 8, "horizon": 40, "burn_in": 0, "allow": "pad"}
    (by_state,) = dpp_gym.evaluate(Counter(), miners=2, **market)["probes"]
    with pytest.warns(UserWarning, match="a new copy of it"):
        (by_copy,) = dpp_gym.evaluate(OwnCounter(), miners=2, **market)["probes"]
    assert by_state["gain"] == by_copy["gain"]
    assert by_state["drift"]["pad"]["rate"] == pytest.approx(0.5, abs=0.05)
    for probe in (by_state, by_copy):
        assert probe["profile"]["regret_bound"] is None
        assert "has memory" in probe["profile"]["why_no_bound"]


class Trigger:
    """Honest, until it sees a price that honest play never reaches. It shows no state before."""

    def predict(self, observation, state=None):
        if np.ndim(observation) > 1:
            raise TypeError("one observation at a time")
        state = state or (True if observation[MinerSees.LOG_PRICE] > 0.55 else None)
        return (0, Withhold.ALL if state else Withhold.NONE, 0), state


@pytest.mark.filterwarnings("ignore:.*has memory")
def test_a_trigger_that_honest_play_never_pulls_still_punishes_a_best_response():
    market = SLACK | {"episodes": 16, "allow": "withhold,pad", "burn_in": 0}
    honest, trigger = (
        dpp_gym.evaluate(agent, miners=2, **market)["probes"][0] for agent in ("honest", Trigger())
    )
    assert trigger["gain"] == honest["gain"]
    assert "has memory" in trigger["profile"]["why_no_bound"]
    assert trigger["profile"]["regret"]["high"] < honest["profile"]["regret"]["low"]


class Forgiving:
    """Honest, but pads for a few turns once the price has fallen far."""

    left = 0

    def __call__(self, observation):
        self.left = 3 if observation[MinerSees.LOG_PRICE] < -0.5 else max(0, self.left - 1)
        return 0, 0, Pad.FILL_AT_DOUBLE * bool(self.left)


def test_memory_that_only_a_deviation_writes_is_found_and_the_users_agent_stays_as_it_was():
    agent, lone = find_agent(Forgiving()), game_of(**SLACK)
    assert profiles._examined(agent, lone).memory == Memory.OWN
    assert vars(agent.behaviour) == {}
    assert profiles._examined(find_agent(lifts_the_price), lone).memory == Memory.NONE


class Tosses:
    """Tosses one coin an episode, and answers only batches with their masks."""

    def __init__(self):
        self.dice, self.pads = np.random.default_rng(0), None

    def predict(self, observation, action_masks):
        self.pads = self.dice.integers(2) if self.pads is None else self.pads
        return np.tile([0, 0, self.pads], (len(observation[:, 0]), 1)), None


def test_each_copy_draws_its_own_numbers_and_is_asked_in_its_own_form():
    copies, seen = in_copies(find_agent(Tosses()), game_of(**SLACK)), np.zeros(6, np.float32)
    assert {copies.predict(seen)[0][2] for _ in range(20)} == {0, 1}


def test_a_function_is_copied_with_the_values_that_it_closes_over():
    turns = []

    def counts(observation):
        turns.append(1)
        return 0, 0, len(turns) % 2

    copies, seen = in_copies(find_agent(counts), game_of(**SLACK)), np.zeros(6, np.float32)
    first, state = copies.predict(seen)
    assert [first[2], copies.predict(seen)[0][2], copies.predict(seen, state)[0][2]] == [1, 1, 0]
    assert turns == []


class SharesItsCount:
    count = 0

    def __call__(self, observation):
        SharesItsCount.count += 1
        return 0, 0, 0


def test_a_profile_that_ruins_the_market_in_the_burn_in_is_no_equilibrium():
    market = SLACK | {"mechanism": "udpp", "alpha": 0.5, "burn_in": 100, "allow": "withhold"}
    empty = find_agent(lambda observation: (0, Withhold.ALL, 0))
    game = in_seat(game_of(miners=4, episodes=8, **market), [empty] * 4, 0)
    assert regret_of(game).bound > 10 * game.settings.tolerance


@pytest.mark.parametrize(
    ("agent", "settings", "message"),
    [
        (SharesItsCount(), {"miners": 2}, "memory that its copies share"),
        ("honest", {"miners": 1}, "miners"),
        ("honest", {"miners": 1001}, "miners"),
        ("honest", {"miners": 3, "share": 0.4}, "at most 1/3"),
        (["honest", "padder"], {"miners": 3}, "a list of 3"),
        (["honest"], {}, "a list of 2"),
        (["honest", "shader"], {}, "is a bidder"),
        ("shader", {"miners": 2}, "is a bidder"),
        (lifts_the_price, {"miners": 2, "role": "bidder"}, "miner where `miners` is set"),
        ("honest", {"miners": 2, "other_miners": "padder"}, "other_miners cannot be given"),
        ("honest", {"miners": 2, "against": "padder"}, "against cannot be given"),
        ("honest", {"miners": 2, "myopic": True}, "myopic cannot be given"),
        ("honest", {"miners": 2, "wrappers": gymnasium.Wrapper}, "in a profile"),
    ],
)
def test_bad_input_is_refused(agent, settings, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        dpp_gym.evaluate(agent, **PLAYED | settings)


@pytest.mark.slow
def test_a_sweep_takes_miners_as_an_axis():
    grid = PLAYED | {"miners": [2, 5], "agent": "max-value", "allow": "select", "horizon": 30}
    rows = dpp_gym.sweep(grid, out="out", jobs=1).rows()
    assert [(row["miners"], row["share"]) for row in rows] == [(2, 0.5), (5, 0.2)]
    assert all(row["profile_regret_low"] <= row["profile_regret_mean"] for row in rows)


TWDPP_SLACK = {"mechanism": "twdpp", "demand": "slack"}
CONGESTED = {"mechanism": "twdpp", "demand": "congested"}
ETHEREUM = {"mechanism": "ethereum", "demand": 200}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "miners", "percent", "error", "regret"),
    [
        *((TWDPP_SLACK, miners, 54.5, 0.7, 0.1) for miners in (3, 100)),
        (TWDPP_SLACK | {"burn": 0.2}, 2, 25.7, 0.8, 0.5),
        (TWDPP_SLACK | {"burn": 0.2}, 3, 16.4, 0.2, 0.5),
        (TWDPP_SLACK | {"burn": 0.5}, 2, 1.2, 0.6, 0.1),
        (TWDPP_SLACK | {"burn": 0.5}, 3, 0, 0.01, 0.1),
        *((CONGESTED, miners, 8.41, 0.17, 0.1) for miners in (3, 10)),
        (CONGESTED, 100, 0, 0.2, 0.1),
        *(({"mechanism": "wdpp", "allow": "select"}, each, 0.75, 0.02, 0.1) for each in (3, 100)),
        *((ETHEREUM, *row, 0.02, 0.1) for row in [(2, 3.12), (3, 2.31), (10, 0.79)]),
    ],
)
def test_the_equilibrium_matches_the_reference(settings, miners, percent, error, regret):
    (probe,) = dpp_gym.solve(miners=miners, **settings)["probes"]
    assert 100 * probe["gain"]["mean"] == pytest.approx(percent, abs=error, rel=0.1)
    assert 100 * probe["profile"]["regret"]["mean"] < regret
