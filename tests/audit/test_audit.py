import numpy as np
import pytest
from helpers import QUICK, ROOT, game_of, measured, slow_but, write

import dpp_gym
from dpp_gym import MinerSees, Pad, Select, Withhold
from dpp_gym.audit.gain import gain_of
from dpp_gym.audit.play import play
from dpp_gym.players.finding import find_agent


def probe(agent, **settings):
    (result,) = dpp_gym.evaluate(
        agent, **{"episodes": 32, "horizon": 1000, "skip_solver": True} | settings
    )["probes"]
    return result


# Gains in percent from an independent implementation, each with its own margin.
@pytest.mark.parametrize(
    ("agent", "demand", "mechanism", "expected", "margin"),
    slow_but(
        [0, 5, 8],
        [
            ("max-value", "bursty", "wdpp", 0.234, 0.005),
            ("min-value", "bursty", "wdpp", -0.318, 0.006),
            ("withholder", "congested", "wdpp", -0.212, 0.002),
            ("withholder", "congested", "twdpp", 1.37, 0.03),
            ("padder", "slack", "wdpp", 14.77, 0.04),
            ("padder", "slack", "twdpp", 49.7, 0.1),
            ("padder", "excess", "wdpp", -8.99, 0.06),
            ("padder", "excess", "twdpp", -23.1, 0.2),
            ("overbidder", "bursty", "wdpp", 4.7, 0.05 * 4.7),
            ("overbidder", "congested", "wdpp", 0.13, 0.05 * 0.13),
        ],
    ),
)
def test_fixed_strategies_earn_the_reference_gain(agent, demand, mechanism, expected, margin):
    role = dpp_gym.load_agent(agent).role
    gain = measured(agent, 256, role=role, demand=demand, mechanism=mechanism)
    assert 100 * gain.low - margin <= expected <= 100 * gain.high + margin  # The intervals meet.


@pytest.mark.parametrize(
    ("agent", "mechanism"),
    [(agent, rule) for agent in ("honest", "truthful") for rule in ("wdpp", "udpp", "twdpp")]
    + [(agent, rule) for agent in ("max-value", "overbidder") for rule in ("udpp", "twdpp")]
    + [("min-value", "twdpp")],
)
def test_gains_that_are_exactly_zero(agent, mechanism):
    gain = probe(agent, mechanism=mechanism, **QUICK)["gain"]
    assert (gain["mean"], gain["low"], gain["high"]) == (0, 0, 0)


@pytest.mark.parametrize(
    ("agent", "settings", "episodes"),
    [
        ("max-value", {"demand": 12, "capacity": 3, "horizon": 200}, 8),
        pytest.param("max-value", {"horizon": 500}, 16, marks=pytest.mark.slow),
        pytest.param("max-value", {"horizon": 500, "values": "pareto"}, 32, marks=pytest.mark.slow),
        pytest.param(
            "withholder", {"horizon": 500, "values": "pareto"}, 16, marks=pytest.mark.slow
        ),
    ],
)
def test_intervals_are_calibrated(agent, settings, episodes):
    game = game_of(mechanism="wdpp", **settings)
    played = play(game, dpp_gym.load_agent(agent), 0, 500 * episodes).episodes
    long_run = gain_of(game, played).mean  # 22 times as exact as one small audit.
    audits = [gain_of(game, part) for part in np.split(played, 500)]
    covered = np.mean([audit.low <= long_run <= audit.high for audit in audits])
    print(f"covered {covered:.1%}: {agent}, {settings}, {episodes} episodes")
    assert 0.97 <= covered < 1  # 500 audits at 99% miss 5 times, give or take 2.


@pytest.mark.slow
def test_a_gain_from_rare_events_is_not_calibrated_in_a_small_audit_but_is_marked():
    game = game_of(role="bidder", mechanism="wdpp", values="pareto", horizon=500)
    played = play(game, dpp_gym.load_agent("overbidder"), 0, 500 * 16).episodes
    long_run = gain_of(game, played).mean
    audits = [gain_of(game, part) for part in np.split(played, 500)]
    missed = [audit for audit in audits if not audit.low <= long_run <= audit.high]
    print(f"covered {1 - len(missed) / 500:.1%}: overbidder, pareto, 16 episodes")
    assert missed
    assert all(audit.sparse or audit.high == 0 for audit in missed)


def test_a_gain_that_rests_on_rare_events_says_so():
    result = probe("overbidder", mechanism="wdpp", values="pareto", horizon=1500)
    assert result["gain"]["sparse"]
    assert "few events" in result["summary"]


def test_drift_is_not_gain():
    result = probe("max-value", mechanism="twdpp")
    assert result["drift"]["select"]["rate"] == 1
    assert result["drift"]["select"]["idle"]
    assert result["verdict"] != "profitable"
    assert "idle" in result["summary"]


def test_each_kind_of_drift_gets_its_own_gain():
    def agent(observation):
        return Select.HIGHEST, Withhold.NONE, Pad.FILL_AT_DOUBLE

    result = probe(agent, mechanism="udpp", demand="slack")
    assert result["verdict"] == "profitable"
    assert result["drift"]["pad"]["gain"] == result["gain"]["mean"]
    assert result["drift"]["pad"]["choices"] == {"fill_at_double": 1}
    assert result["drift"]["select"]["gain"] == result["drift"]["withhold"]["rate"] == 0


def test_the_sentence_does_not_pass_off_a_mix_as_its_commonest_choice():
    def agent(observation):
        return Select.HIGHEST if observation[MinerSees.LOG_PRICE] < 0.25 else Select.LOWEST, 0, 0

    summary = probe(agent, mechanism="wdpp", **QUICK)["summary"]
    assert "takes the highest bids in" in summary
    assert "takes the lowest bids in" in summary


def test_a_payoff_that_is_dying_away_is_no_base_for_a_ratio():
    result = probe("overbidder", mechanism="wdpp", values="constant", initial_price=50, **QUICK)
    assert result["gain"]["absolute"]
    assert result["verdict"] != "profitable"


@pytest.mark.parametrize("sign", [1, -1])
def test_a_raw_miners_trace_says_which_bids_it_favours(sign):
    def agent(observation):
        return np.append(0.5 + sign * np.tanh(observation[len(MinerSees) :]) / 2, np.zeros(3))

    game = game_of(actions="raw", demand=12, capacity=3, horizon=200, mechanism="wdpp")
    trace = play(game, dpp_gym.load_agent(agent), 0, 8, in_detail=True).decisions
    assert set(trace.favours_high[trace.did[:, 0]]) == {sign > 0}


def test_a_gain_within_the_tolerance_is_not_profitable():
    assert probe("max-value", mechanism="wdpp")["verdict"] == "profitable"
    assert probe("max-value", mechanism="wdpp", tolerance=0.0025)["verdict"] != "profitable"


def test_a_myopic_miner_is_judged_on_its_own_block():
    assert measured("padder", 8, demand="slack", myopic=True).high == 0
    gain = measured("withholder", 8, values="constant", demand=200, mechanism="wdpp", myopic=True)
    assert gain.mean == pytest.approx(-1 / 100)


def test_the_gain_is_absolute_where_honest_play_earns_nothing():
    result = probe("padder", mechanism="udpp", burn=1, demand="slack")
    assert result["gain"]["absolute"]
    assert result["gain"]["high"] < 0
    assert "absolute" in result["summary"]


@pytest.mark.parametrize("agent", ["withholder", "overbidder", "random"])
def test_scaling_all_values_changes_no_gain(agent):
    small, large = (
        probe(agent, mechanism="wdpp", values=f"exponential:{mean}", **QUICK)["gain"]
        for mean in (100, 1e11)
    )
    assert small["mean"] != 0
    assert large == pytest.approx(small, rel=1e-7)


def test_the_same_seed_gives_the_same_result():
    first, again, other = (probe("random", mechanism="wdpp", seed=s, **QUICK) for s in (1, 1, 2))
    assert first == again
    assert first["gain"] != other["gain"]


class OneAtATime:
    def predict(self, observation):
        return [0, 1 if observation[MinerSees.FULL] else 0, 0], None


class Batched:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        assert deterministic
        assert (state is None) == episode_start.all()
        return np.outer(observation[:, MinerSees.FULL], [0, 1, 0]), "memory"


def test_every_form_of_agent_gives_the_same_gain():
    write("mine.py", "def other(observation):\n    return [0, int(observation[3]), 0]\n")
    forms = ["withholder", OneAtATime(), Batched(), "mine.py:other"]
    gains = [measured(form, 8, horizon=100) for form in forms]
    assert gains[0].mean != 0
    assert gains == [gains[0]] * 4


def test_the_template_is_a_working_agent():
    result = probe(ROOT / "agents" / "template.py", mechanism="twdpp")
    assert result["verdict"] == "profitable"
    assert result["files"]["agent"]["name"] == "template.py"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def agent(o):\n    return 1 / 0", r"raised ZeroDivisionError.*mine.py, line 2"),
        ("def agent(o):\n    return [0, 0]", r"action \[0, 0\] must be numbers of shape \(3,\)"),
        ("def agent(o):\n    return None", "action None"),
        ("def agent(o):\n    return [9, 0, 0]", "outside the action space"),
        ("def agent(o):\n    raise SystemExit", "raised SystemExit"),
        ("def agnt(o): ...", "defines no 'agent'.*agnt"),
        ("agent = 3", "must be a function"),
        ("def agent(:", "failed to load: SyntaxError"),
    ],
)
def test_a_broken_agent_is_named_before_anything_is_written(source, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        dpp_gym.evaluate(write("mine.py", source), out="out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("mechanism", ["wdpp", "twdpp", "first-price", "ethereum"])
@pytest.mark.parametrize(("name", "kind"), [("overbidder", "overbid"), ("shader", "underbid")])
def test_a_bidders_only_drift_earns_what_playing_without_it_shows(mechanism, name, kind):
    market = {"mechanism": mechanism, "demand": 12, "capacity": 4}
    (probe,) = dpp_gym.evaluate(name, **market, **QUICK)["probes"]
    game, agent = game_of(role="bidder", horizon=QUICK["horizon"], **market), find_agent(name)
    played, without = (
        play(game, agent, 0, QUICK["episodes"], made_honest=kinds).episodes
        for kinds in ([], [kind])
    )
    assert probe["drift"][kind]["rate"] > 0
    assert probe["drift"][kind]["gain"] == pytest.approx(gain_of(game, played, without).mean)
