"""Turns that come in runs, and turns that are known ahead."""

import copy
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import QUICK

import dpp_gym
from dpp_gym.players.policy import Network, Policy

MARKET = {"mechanism": "twdpp", "demand": 12, "capacity": 10, "horizon": 600}
FEATURES = len(dpp_gym.MinerSees)


def turns_seen(env, seed=0):
    """Each block that the miner builds, with what it sees there."""
    seen, info = env.reset(seed=seed)
    blocks, is_over = {}, False
    while not is_over:
        blocks[info["block"]] = seen
        seen, _, _, is_over, info = env.step(0 * env.action_space.sample())
    return blocks


def assert_foresees(blocks, run_length, lookahead):
    """From each block to the end of its builder's observation."""
    checked = [block for block in blocks if block < 600 - (lookahead + 1) * run_length]
    for block in checked:
        turn, phase = divmod(block, run_length)
        assert all(turn * run_length + each in blocks for each in range(run_length))
        left = [(run_length - 1 - phase) / run_length] * (run_length > 1)
        coming = [int((turn + 1 + k) * run_length in blocks) for k in range(lookahead)]
        assert blocks[block].tolist() == pytest.approx(left + coming)
    assert len(checked) > 20


@pytest.mark.parametrize(
    ("run_length", "lookahead", "more"),
    [
        (1, 64, {}),
        (7, 0, {}),
        (4, 3, {"actions": "raw", "sizes": "mixed", "mechanism": "moving-average", "patience": 2}),
    ],
)
def test_a_miner_sees_its_run_and_its_coming_turns(run_length, lookahead, more):
    plain = gymnasium.make("dpp_gym/Miner-v0", **MARKET | more).observation_space.shape[0]
    turns = {"run_length": run_length, "lookahead": lookahead, "observe": "lookahead"}
    env = gymnasium.make("dpp_gym/Miner-v0", **MARKET | more, **turns)
    blocks = {block: seen[plain:-1] for block, seen in turns_seen(env).items()}
    assert_foresees(blocks, run_length, lookahead)
    check_env(env.unwrapped, skip_render_check=True)


def test_a_lookahead_changes_no_turn_and_no_market():
    plain, knowing = (
        turns_seen(gymnasium.make("dpp_gym/Miner-v0", lookahead=each, **MARKET)) for each in (0, 5)
    )
    assert {block: seen.tolist() for block, seen in plain.items()} == {
        block: seen[:FEATURES].tolist() for block, seen in knowing.items()
    }


def test_runs_keep_the_share():
    env = gymnasium.make("dpp_gym/Miner-v0", **MARKET | {"horizon": 40_000}, run_length=4)
    assert len(turns_seen(env)) / 40_000 == pytest.approx(0.3, abs=0.02)  # 4 errors in 10,000 turns


def test_a_copy_with_new_dice_keeps_the_turns_that_are_known():
    env = gymnasium.make("dpp_gym/Miner-v0", lookahead=40, **MARKET).unwrapped
    seen, info = env.reset(seed=0)
    promised = (info["block"] + 1 + np.flatnonzero(seen[FEATURES:])).tolist()
    other = copy.deepcopy(env)
    other.np_random = np.random.default_rng(1)
    ours, its = ([e.step((0, 0, 0))[-1]["block"] for _ in range(60)] for e in (env, other))
    assert ours[: len(promised)] == its[: len(promised)] == promised
    assert ours != its


def test_each_miner_of_the_parallel_environment_sees_its_own_turns():
    env = dpp_gym.parallel_env(shares=[0.2, 0.5], bidders=0, run_length=3, lookahead=2, **MARKET)
    (seen, infos), blocks = env.reset(seed=0), {"miner_0": {}, "miner_1": {}}
    while env.agents:
        (miner,) = (name for name in infos if infos[name]["acts"])
        blocks[miner][infos[miner]["block"]] = seen[miner][FEATURES:]
        seen, *_, infos = env.step({miner: (0, 0, 0)})
    for own in blocks.values():
        assert_foresees(own, 3, 2)


def test_a_stand_in_is_a_miner_of_the_same_share():
    shown = []

    def watcher(seen):
        shown.append(seen[FEATURES:].copy())
        return 0, 0, 0

    watcher.stateless = True
    turns = {"share": 0.25, "run_length": 2, "lookahead": 1, "other_miners": watcher}
    dpp_gym.simulate(episodes=8, **MARKET, **turns)
    left, has_next = np.mean(shown, axis=0)
    assert left == pytest.approx(0.25)
    assert has_next == pytest.approx(0.25, abs=0.03)  # 4 errors in 3,680 turns


def test_a_bidder_plays_as_it_did():
    plain, with_turns = (
        dpp_gym.evaluate("overbidder", mechanism="wdpp", **QUICK, **each)["probes"][0]["gain"]
        for each in ({}, {"run_length": 4, "lookahead": 4})
    )
    assert plain == with_turns
    assert plain["mean"] > 0


@pytest.mark.parametrize(
    "settings", [{"lookahead": 65}, {"lookahead": -1}, {"run_length": 0}, {"run_length": 1025}]
)
def test_turns_past_the_limits_are_refused(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        gymnasium.make("dpp_gym/Miner-v0", **settings)


def test_a_policy_is_refused_where_its_observations_would_mean_something_else():
    inputs, sizes = FEATURES + 4, np.array([4, 5, 9])
    network = Network(
        np.zeros(inputs), np.ones(inputs), [(np.zeros((inputs, 18)), np.zeros(18))], sizes
    )
    policy = Policy({"role": "miner", "actions": "menu", "run_length": 2, "lookahead": 3}, network)
    assert dpp_gym.evaluate(policy, run_length=5, **QUICK)["probes"][0]["gain"]["mean"] == 0
    with pytest.raises(ValueError, match="trained with run_length 2 and lookahead 3"):
        dpp_gym.evaluate(policy, run_length=1, lookahead=4, **QUICK)
    policy.save(Path("policy.npz"))
    with pytest.raises(ValueError, match="trained with run_length 2 and lookahead 3"):
        dpp_gym.train(start_from="policy.npz", run_length=1, lookahead=4, **QUICK)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"run_length": 2, "lookahead": 3}, {"run_length": 1, "lookahead": 4}),
        (
            {"mechanism": "moving-average", "lookahead": 0},
            {"mechanism": "ethereum", "lookahead": 16},
        ),
    ],
)
def test_markets_whose_observations_only_have_one_length_are_refused(one, other):
    envs = [gymnasium.make("dpp_gym/Miner-v0", **each) for each in (one, other)]
    assert envs[0].observation_space.shape == envs[1].observation_space.shape
    with pytest.raises(ValueError, match=f"{other['lookahead']} for coming turns"):
        gymnasium.make("dpp_gym/Miner-v0", markets=[one, other])
    with pytest.raises(ValueError, match=f"{other['lookahead']} for coming turns"):
        envs[0].reset(options=other)
