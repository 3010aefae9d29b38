import copy
import functools
import pickle
import subprocess
import sys
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_sb3
from stable_baselines3.common.vec_env import SubprocVecEnv

import dpp_gym

IDS = {"miner": "dpp_gym/Miner-v0", "bidder": "dpp_gym/Bidder-v0"}
every_role = pytest.mark.parametrize("role", IDS)
every_kind_of_action = pytest.mark.parametrize("actions", ["menu", "raw"])


@every_role
@every_kind_of_action
@pytest.mark.parametrize("mechanism", ["wdpp", "twdpp"])
def test_checkers_pass_without_a_warning(role, actions, mechanism):
    with warnings.catch_warnings(action="error"):
        env = gymnasium.make(IDS[role], actions=actions, mechanism=mechanism)
        check_env(env.unwrapped)
        check_for_sb3(env)


@every_role
@every_kind_of_action
def test_single_vector_and_sb3_agree_across_episodes(role, actions):
    settings = {"actions": actions, "horizon": 20, "mechanism": "wdpp"}
    single = gymnasium.make(IDS[role], **settings)
    vector = gymnasium.make_vec(IDS[role], 3, **settings)
    sb3 = dpp_gym.make_sb3_env(3, role=role, **settings)
    sb3.seed(5)
    single.action_space.seed(0)
    observation = single.reset(seed=5)[0]
    assert (observation == vector.reset(seed=5)[0][0]).all()
    assert (observation == sb3.reset()[0]).all()
    endings = 0
    for _ in range(70):
        action = single.action_space.sample()
        observation, reward, terminated, truncated, info = single.step(action)
        many, sb3_many = vector.step([action] * 3), sb3.step(np.array([action] * 3))
        assert (observation == many[0][0]).all()
        assert (observation == sb3_many[3][0].get("terminal_observation", sb3_many[0][0])).all()
        assert reward == many[1][0] == sb3_many[1][0]
        assert truncated == many[3][0] == sb3_many[2][0]
        assert info["twin_reward"] == many[4]["twin_reward"][0] == sb3_many[3][0]["twin_reward"]
        assert not terminated
        if truncated:
            endings += 1
            assert sb3_many[3][0]["TimeLimit.truncated"]
            first, restarted = single.reset()[0], vector.step([action] * 3)
            assert (first == restarted[0][0]).all()
            assert (first == sb3_many[0][0]).all()
            assert restarted[1][0] == 0
    assert endings >= 3


def test_a_list_of_seeds_gives_what_gymnasiums_own_vector_gives():
    native, synced = (
        gymnasium.make_vec(IDS["miner"], 3, mode, horizon=15) for mode in (None, "sync")
    )
    assert type(native).__name__ == "MinerVectorEnv"
    assert (native.reset(seed=[7, 8, 9])[0] == synced.reset(seed=[7, 8, 9])[0]).all()
    for _ in range(30):
        ours, theirs = (env.step(np.ones((3, 3), dtype=int))[:4] for env in (native, synced))
        np.testing.assert_equal(ours, theirs)


def test_seeds_repeat_and_neighbours_share_no_stream():
    env = gymnasium.make_vec(IDS["bidder"], 64)
    first, again, neighbour = (env.reset(seed=seed)[0][:, 1] for seed in (0, 0, 1))
    assert (first == again).all()
    assert len({*first, *neighbour}) == 128


def test_returned_arrays_are_never_overwritten():
    single, vector = gymnasium.make(IDS["miner"]), gymnasium.make_vec(IDS["miner"], 2)
    sb3 = dpp_gym.make_sb3_env(2, horizon=5)
    for env, action in ((single, [1, 1, 1]), (vector, np.ones((2, 3))), (sb3, np.ones((2, 3)))):
        returned = [env.reset(), env.step(action)]
        kept = copy.deepcopy(returned)
        for _ in range(5):
            env.step(action)
        env.reset()
        np.testing.assert_equal(returned, kept)


@pytest.mark.slow
def test_subprocesses_work_under_spawn():
    make = functools.partial(gymnasium.make, "dpp_gym:dpp_gym/Miner-v0")
    envs, single = SubprocVecEnv([make, make], start_method="spawn"), make()
    try:
        envs.seed(3)
        envs.reset()
        single.reset(seed=3)
        assert envs.step(np.ones((2, 3), dtype=int))[1][0] == single.step([1, 1, 1])[1]
    finally:
        envs.close()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_does(clone):
    env = gymnasium.make(IDS["miner"]).unwrapped
    env.reset(seed=1)
    env.step([1, 1, 0])
    other = clone(env)
    for _ in range(3):
        np.testing.assert_equal(other.step([2, 0, 3]), env.step([2, 0, 3]))


@every_role
def test_observations_do_not_depend_on_the_scale_of_values(role):
    small, large = (gymnasium.make(IDS[role], values=f"uniform:{top}") for top in (200, 2e11))
    np.testing.assert_allclose(small.reset(seed=0)[0], large.reset(seed=0)[0], atol=1e-6)
    small.action_space.seed(0)
    for _ in range(50):
        action = small.action_space.sample()
        (seen, reward, *_), (large_seen, large_reward, *_) = small.step(action), large.step(action)
        np.testing.assert_allclose(seen, large_seen, atol=1e-6)
        assert large_reward == pytest.approx(1e9 * reward)


@every_role
def test_rendering(role):
    text, image = (gymnasium.make(IDS[role], render_mode=mode) for mode in ("ansi", "rgb_array"))
    price = text.reset(seed=0)[1]["price"]
    assert f"{price:.6g}" in text.render()
    image.reset(seed=0)
    before = image.render()
    image.step(np.ones(image.action_space.shape, dtype=int))
    assert (before.shape, before.dtype) == ((360, 640, 3), np.uint8)
    assert (before != image.render()).any()


@pytest.mark.parametrize(
    "action", [[4, 0, 0], [-1, 0, 0], [0.5, 0, 0], [np.nan, 0, 0], [0, 0], 0, None, "abc", [[0], 0]]
)
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env, other = gymnasium.make(IDS["miner"]), gymnasium.make(IDS["miner"])
    env.reset(seed=0)
    other.reset(seed=0)
    with pytest.raises(ValueError, match="action space"):
        env.unwrapped.step(action)
    np.testing.assert_equal(env.step([0, 0, 0]), other.step([0, 0, 0]))


def test_a_step_needs_a_reset():
    single = gymnasium.make(IDS["bidder"], horizon=1)
    for env in (gymnasium.make_vec(IDS["bidder"], 1), dpp_gym.make_sb3_env(1, role="bidder")):
        with pytest.raises(ValueError, match="reset"):
            env.step([0])
    with pytest.raises(gymnasium.error.ResetNeeded):
        single.unwrapped.step(0)
    single.reset()
    assert single.step(0)[3]
    with pytest.raises(ValueError, match="episode has ended"):
        single.step(0)


@pytest.mark.parametrize(("lanes", "demand"), [(0, 5), (10**9, 5), (2.5, 5), (5000, 100_000)])
def test_a_batch_past_the_limit_is_refused(lanes, demand):
    with pytest.raises(ValueError, match="num_envs"):
        dpp_gym.make_sb3_env(lanes, demand=demand)


def test_importing_loads_nothing_heavy():
    code = """
import sys, gymnasium, dpp_gym
assert "numba" not in sys.modules
gymnasium.make("dpp_gym/Miner-v0").reset()
print(sorted({"torch", "matplotlib"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_spec_brings_a_limit_on_steps_only_if_its_user_set_one():
    def steps_of(env):
        env.reset(seed=0)
        honest = 0 * env.action_space.sample()
        return next(count for count in range(1, 99) if np.all(env.step(honest)[3]))

    spec = gymnasium.make(IDS["miner"], horizon=5, share=1).spec
    for each in (spec, EnvSpec.from_json(spec.to_json())):
        longer = gymnasium.make(each, horizon=20)
        assert (steps_of(longer), longer.spec.max_episode_steps) == (20, 20)
        assert steps_of(gymnasium.make_vec(each, 2, horizon=20)) == 20
    limited = gymnasium.make(IDS["miner"], horizon=5, share=1, max_episode_steps=8).spec
    assert steps_of(gymnasium.make(limited, horizon=20)) == 8
