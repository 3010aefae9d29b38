"""The value of each action, and the regrets of a trace."""

import copy

import gymnasium
import numpy as np
import pytest
from helpers import game_of, slow_but

import dpp_gym
from dpp_gym.theory.margins import margin_of

PADDING_PAYS = {"mechanism": "twdpp", "capacity": 10, "demand": 7, "burn": 0.1, "horizon": 500}


def miner_env(**settings):
    env = gymnasium.make("dpp_gym/Miner-v0", **{"actions": "discrete"} | PADDING_PAYS | settings)
    env.reset(seed=0)
    return env


def test_no_action_beats_the_best_block_and_the_greedy_one_pays():
    env, totals = miner_env(), np.zeros(2)
    untouched = copy.deepcopy(env)
    for _ in range(100):
        values = env.unwrapped.action_values()
        assert values.shape == (env.action_space.n,)
        assert values.max() <= 0
        seen, reward, *_, info = env.step(values.argmax())
        assert (seen == untouched.step(values.argmax())[0]).all()
        totals += reward, info["twin_reward"]
    assert totals[0] > 1.05 * totals[1]


def test_a_myopic_miners_values_are_its_rewards_less_the_best():
    env = miner_env(myopic=True, demand=20)
    rewards = np.array([copy.deepcopy(env).step(action)[1] for action in range(180)])
    assert env.unwrapped.action_values() == pytest.approx(rewards - rewards.max())


def test_each_lane_of_a_vector_has_the_values_of_its_single_environment():
    settings = PADDING_PAYS | {"myopic": True}
    lanes = gymnasium.make_vec("dpp_gym/Miner-v0", 3, **settings)
    lanes.reset(seed=[5, 0, 6])
    values = lanes.unwrapped.action_values()
    assert values.shape == (3, 180)
    assert (values[1] == miner_env(**settings).unwrapped.action_values()).all()


def test_without_an_optimum_the_solvers_reason_is_raised():
    with pytest.raises(ValueError, match="does not cover a mempool"):
        miner_env(patience=2).unwrapped.action_values()
    with pytest.raises(ValueError, match="call reset"):
        gymnasium.make("dpp_gym/Miner-v0").unwrapped.action_values()


@pytest.mark.parametrize(
    ("agent", "settings"),
    slow_but(
        [0, 6],
        [
            ("padder", {}),
            ("random", {"share": 1}),
            ("padder", {"capacity": 100, "demand": "bursty", "burn": 0}),
            ("random", {"mechanism": "moving-average", "demand": 20, "burn": 1}),
            ("honest", {"lookahead": 2, "other_miners": None}),
            ("honest", {"other_miners": "withholder"}),
            ("shader", {"role": "bidder", "mechanism": "wdpp", "demand": 40}),
            ("shader", {"role": "bidder"}),
        ],
    ),
)
def test_regrets_add_up_to_the_optimum_less_the_gain(agent, settings):
    (probe,) = dpp_gym.evaluate(agent, episodes=72, trace=72, **PADDING_PAYS | settings)["probes"]
    turns = [row for row in probe["trace"] if row["acts"]]
    assert len(turns) > 10_000
    assert min(row["regret"] for row in turns) >= 0
    totals = np.zeros((72, 3))
    for row in turns:
        totals[row["episode"]] += row["regret"], row["payoff"], row["twin_payoff"]
    regret, payoff, twin = totals.T / totals[:, 2].mean()
    short_by = probe["optimal_gain"] - probe["gain"]["mean"]
    error = (
        margin_of(regret + payoff - (1 + probe["optimal_gain"]) * twin) + probe["solver"]["error"]
    )
    # Where an agent drives the price to its ceiling, the grid is coarse.
    assert regret.mean() == pytest.approx(short_by, abs=error + 1e-9, rel=1e-4)
    assert error < 0.5 * short_by


def test_a_trace_has_what_the_agent_saw_and_no_regret_without_an_optimum():
    settings = PADDING_PAYS | {"episodes": 8, "trace": 1, "skip_solver": True}
    (probe,) = dpp_gym.evaluate("padder", **settings)["probes"]
    for row in probe["trace"]:
        assert row["regret"] is None
        if row["acts"]:
            assert row["observation"][dpp_gym.MinerSees.ELIGIBLE] == pytest.approx(
                row["eligible"] / 10
            )
        else:
            assert row["observation"] is None


@pytest.mark.usefixtures("thrifty")
def test_the_report_says_where_an_agent_loses_the_most(tmp_path):
    def fails_at_high_prices(observation):
        return 0, dpp_gym.Withhold.ALL * (observation[dpp_gym.MinerSees.LOG_PRICE] > 0.03), 0

    game = {"mechanism": "udpp", "capacity": 10, "demand": 30, "horizon": 300, "episodes": 16}
    (probe,) = dpp_gym.evaluate(fails_at_high_prices, out=tmp_path, role="miner", **game)["probes"]
    regret, level = probe["regret"], game_of(**game).reference_price
    assert list(regret["where"]) == ["price"]
    assert regret["where"]["price"][0] == pytest.approx(1.03 * level, rel=0.015)  # Within a decile
    assert regret["part_of_regret"] > 0.8 > 2 * regret["part_of_decisions"]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "loses the most where the price is" in page
