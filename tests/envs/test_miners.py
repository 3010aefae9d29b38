"""`dpp_gym/Miners-v0`, and the twin in `parallel_env`."""

import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import dpp_gym
from dpp_gym import Pad, Select, Withhold
from dpp_gym.settings import ACTIONS

SMALL = {"demand": 12, "capacity": 5, "horizon": 60}


def make(**settings):
    return gymnasium.make("dpp_gym/Miners-v0", **SMALL | settings)


@pytest.mark.parametrize("actions", ACTIONS)
def test_gymnasiums_checker_passes(actions):
    env = make(shares=[0.5, 0.2], actions=actions, lookahead=2, run_length=2, reward="gain")
    check_env(env.unwrapped)


@pytest.mark.parametrize(
    "settings", [{}, {"lookahead": 3, "run_length": 2}, {"actions": "raw", "reward": "gain"}]
)
def test_with_one_share_it_is_the_lone_miners_environment(settings):
    ours = make(shares=[0.4], **settings)
    theirs = gymnasium.make("dpp_gym/Miner-v0", share=0.4, **SMALL | settings)
    np.testing.assert_array_equal(ours.reset(seed=3)[0], theirs.reset(seed=3)[0])
    ours.action_space.seed(0)
    truncated = False
    while not truncated:
        action = ours.action_space.sample()
        (*own, info), (*its, its_info) = ours.step(action), theirs.step(action)
        np.testing.assert_equal(own, its)
        assert {key: info[key] for key in its_info} == its_info
        truncated = own[-1]


def test_each_miner_has_its_turns_and_its_payoffs_and_the_twin_is_all_honest():
    shares = np.array([0.5, 0.2, 0.1])
    settings = SMALL | {"mechanism": "udpp", "horizon": 500}
    envs = gymnasium.make_vec("dpp_gym/Miners-v0", 16, shares=shares, **settings)
    honest = copy.deepcopy(envs)
    (_, info), _ = envs.reset(seed=0), honest.reset(seed=0)
    turns, payoffs = np.zeros((2, 3))
    for _ in range(300):
        movers, actions = info["miner"], np.zeros((16, 3), int)
        actions[movers == 1, 1] = Withhold.ALL
        _, rewards, _, _, info = envs.step(actions)
        np.testing.assert_array_equal(info["payoffs"], np.eye(3)[movers] * rewards[:, None])
        np.testing.assert_array_equal(info["twin_reward"], honest.step(0 * actions)[1])
        turns += np.bincount(movers, minlength=3)
        payoffs += info["payoffs"].sum(axis=0)
    # 4,800 turns give a standard error of at most 0.0072.
    assert turns / turns.sum() == pytest.approx(shares / shares.sum(), abs=0.029)
    assert payoffs[1] == 0 < payoffs[2] < payoffs[0]


def test_a_miner_is_shown_its_own_coming_turns():
    env = make(shares=[0.3, 0.3, 0.4], lookahead=2)
    seen, info = env.reset(seed=1)
    movers, shown = [], []
    for _ in range(50):
        movers.append(info["miner"])
        shown.append(seen[-2:].tolist())
        seen, *_, info = env.step((0, 0, 0))
    for at in range(48):
        assert shown[at] == [each == movers[at] for each in movers[at + 1 : at + 3]]


def test_masks_and_values():
    env = make(allow="pad").unwrapped
    env.reset(seed=0)
    assert env.action_masks().sum() == 2 + len(Pad)
    with pytest.raises(ValueError, match="for one miner"):
        env.action_values()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shares": [0.6, 0.6]}, "add up to at most 1"),
        ({"shares": []}, "one number or more"),
        ({"shares": [0.5, 0]}, "shares"),
        ({"share": 0.5}, "give shares"),
        ({"role": "bidder"}, "role"),
        ({"shares": [0.5, 0.2], "observe": "share"}, "as shares differ"),
        ({"markets": [{"share": 0.2}]}, "`shares` sets"),
    ],
)
def test_bad_input_is_refused(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(**settings)


def test_the_parallel_environment_has_the_same_twin_and_gain():
    settings = {"shares": [0.5, 0.3], "reward": "gain", "allow": "select,pad", **SMALL}
    single, parallel = make(**settings), dpp_gym.parallel_env(**settings)
    (_, info), (_, infos) = single.reset(seed=2), parallel.reset(seed=2)
    mask = infos["miner_0"]["action_mask"]
    np.testing.assert_array_equal(np.concatenate(mask), parallel.action_masks("miner_1"))
    assert {parallel.action_space("miner_0").sample(mask)[1] for _ in range(20)} == {0}
    action = Select.HIGHEST, Withhold.NONE, Pad.FILL_AT_DOUBLE
    while parallel.agents:
        mover, other = (f"miner_{number}" for number in (info["miner"], 1 - info["miner"]))
        _, reward, _, _, info = single.step(action)
        _, rewards, _, _, infos = parallel.step({mover: action})
        assert rewards == {mover: reward, other: 0}
        for key in ("payoff", "twin_reward", "twin_price"):
            assert infos[mover][key] == info[key]
    assert info["price"] != info["twin_price"]


def test_honest_bidders_and_miners_gain_nothing_in_the_parallel_environment():
    env = dpp_gym.parallel_env([0.5], 2, reward="gain", patience=2, **SMALL)
    env.reset(seed=0)
    earned = 0
    while env.agents:
        honest = {agent: np.zeros(env.action_space(agent).shape, int) for agent in env.agents}
        _, rewards, _, _, infos = env.step(honest)
        assert set(rewards.values()) == {0}
        earned += infos["bidder_1"]["twin_reward"]
    assert earned > 0
