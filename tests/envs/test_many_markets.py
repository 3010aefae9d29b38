"""Several markets, settings in the observation, and options of `reset`."""

import copy
import json
import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import QUICK, json_of, write
from stable_baselines3 import PPO

import dpp_gym

pytestmark = pytest.mark.usefixtures("thrifty")

MINER = "dpp_gym/Miner-v0"
MARKETS = [{"demand": "slack"}, {"demand": "congested"}, {"demand": "slack", "burn": 0.8}]
PAD = (0, 0, 2)


def test_a_single_environment_draws_a_market_for_each_episode_and_plays_it_as_it_is():
    mixed = gymnasium.make(MINER, markets=MARKETS, observe=["burn", "share"], horizon=20)
    check_env(mixed.unwrapped, skip_render_check=True)
    drawn = []
    for seed in range(30):
        seen, info = mixed.reset(seed=seed)
        own = MARKETS[info["market"]]
        alone = gymnasium.make(MINER, horizon=20, **own)
        assert seen.tolist() == [*alone.reset(seed=seed)[0], *np.float32([own.get("burn", 0), 0.3])]
        assert mixed.step(PAD)[1] == alone.step(PAD)[1]
        drawn.append(info["market"])
    assert set(drawn) == {mixed.reset()[1]["market"] for _ in range(30)} == {0, 1, 2}


@pytest.mark.parametrize("observe", [None, "burn"])
def test_a_vector_divides_its_lanes_and_each_plays_as_it_would_alone(observe):
    shared = {"horizon": 12, "observe": observe}
    envs = gymnasium.make_vec(MINER, 5, markets=MARKETS, **shared)
    seen, info = envs.reset(seed=list(range(5)))
    assert info["market"].tolist() == [0, 0, 1, 1, 2]
    alone = [gymnasium.make_vec(MINER, 1, **MARKETS[at] | shared) for at in info["market"]]
    np.testing.assert_equal(seen, [env.reset(seed=seed)[0][0] for seed, env in enumerate(alone)])
    for turn in range(20):
        envs = {7: copy.deepcopy(envs), 9: pickle.loads(pickle.dumps(envs))}.get(turn, envs)
        ours, theirs = envs.step([PAD] * 5), [env.step([PAD])[:4] for env in alone]
        np.testing.assert_equal(ours[:4], list(map(np.concatenate, zip(*theirs, strict=True))))
        assert ours[0] in envs.observation_space


def test_gymnasiums_own_vector_takes_different_markets():
    makers = [lambda own=own: gymnasium.make(MINER, **own) for own in MARKETS]
    envs = gymnasium.vector.SyncVectorEnv(makers, observation_mode="different")
    assert envs.reset(seed=0)[0] in envs.observation_space


def test_options_hold_from_that_episode_on_in_every_environment():
    options = {"demand": "congested", "initial_price": 3.0}
    single, envs = gymnasium.make(MINER, demand="slack"), gymnasium.make_vec(MINER, 2, share=1)
    single.reset(seed=0, options=options)
    expected = gymnasium.make(MINER, **options)
    expected.reset(seed=0)
    np.testing.assert_equal(single.reset(), expected.reset())
    assert single.step(PAD)[0] in single.observation_space
    seen, info = envs.reset(options=options)
    assert (info["price"].tolist(), seen in envs.observation_space) == ([3, 3], True)

    lanes = dpp_gym.make_sb3_env(2, share=1, horizon=2, observe="burn")
    lanes.set_options([{"burn": 0.25}, {"burn": 0.5}])
    assert lanes.reset()[:, -1].tolist() == [0.25, 0.5]
    lanes.set_options({"burn": 1})
    assert [lanes.step(np.zeros((2, 3)))[0][0, -1] for _ in range(3)] == [0.25, 1, 1]

    parallel = dpp_gym.parallel_env(shares=[1])
    assert parallel.reset(options=options)[1]["miner_0"]["price"] == 3
    with pytest.raises(ValueError, match="'other' is not a setting"):
        parallel.reset(options={"other": 1})
    assert parallel.reset()[1]["miner_0"]["price"] == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"brun": 1}, "did you mean 'burn'"),
        ({"burn": 2}, "burn is 2"),
        ({"tip": 0.1}, "shapes of the spaces"),
        ({"observe": "burn"}, "shapes of the spaces"),
        ({"role": "bidder"}, "role is 'bidder'"),
    ],
)
def test_bad_options_are_refused_and_change_nothing(options, message):
    env, lanes = gymnasium.make(MINER), dpp_gym.make_sb3_env(2)
    before = env.reset(seed=0)
    for change in (lambda: env.reset(options=options), lambda: lanes.set_options(options)):
        with pytest.raises(ValueError, match=message):
            change()
    np.testing.assert_equal(env.reset(seed=0), before)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"markets": []}, "tables of settings"),
        ({"markets": ["slack"]}, "tables of settings"),
        ({"markets": [{"role": "bidder"}]}, "'role' is not a market's setting"),
        ({"markets": [{}, {"mechanism": "ethereum"}]}, "shapes of the spaces"),
        ({"markets": MARKETS}, "at least the 3 markets"),
        ({"observe": "values"}, "'values' is not a number to observe"),
    ],
)
def test_bad_markets_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        gymnasium.make_vec(MINER, 2, **settings)


def test_a_flag_for_each_market_gives_a_probe_for_each(capsys):
    flags = "--agent=padder", "--episodes=8", "--horizon=100", "--skip-solver", "--market"
    own = "mechanism=base,params=denominator=50,elasticity=2,allow=pad,select"
    probes = json_of(capsys, "evaluate", *flags, own, "--market=mechanism=udpp")["probes"]
    alone = dpp_gym.evaluate("padder", mechanism="udpp", **QUICK)["probes"][0]
    assert (len(probes), probes[1]["gain"]) == (2, alone["gain"])
    assert (probes[0]["settings"]["params"]["elasticity"], len(probes[0]["allow"])) == (2, 2)


@pytest.mark.slow
def test_one_policy_is_trained_for_all_markets_and_restores_them_and_what_it_observes():
    settings = {"mechanism": "twdpp", "role": "miner", "allow": "all", "steps": 1, "out": "out"}
    trained = dpp_gym.train(markets=MARKETS, observe="burn", **settings | QUICK)["probes"]
    assert [each["settings"]["burn"] for each in trained] == [0, 0, 0.8]
    (policy,) = Path("out/policies").iterdir()
    again = dpp_gym.evaluate(policy, episodes=8, skip_solver=True)["probes"]
    assert [each["gain"] for each in again] == [each["gain"] for each in trained]
    (other,) = dpp_gym.evaluate(policy, demand="excess", **QUICK)["probes"]
    assert (other["settings"]["observe"], other["settings"]["markets"]) == (["burn"], None)
    elsewhere = {"mechanism": "twdpp", "other_miners": policy, "against": policy}
    assert dpp_gym.evaluate("honest", **elsewhere | QUICK)["probes"][0]["is_profile"]

    arrays = dict(np.load(policy))
    about = json.loads(arrays["about"].item())
    about["settings"]["markets"][1]["mechanism"] = write("rule.py", "open('sprung', 'w')")
    np.savez("pointing.npz", **arrays | {"about": json.dumps(about)})
    with pytest.raises(ValueError, match="give markets yourself"):
        dpp_gym.evaluate("pointing.npz")
    assert not Path("sprung").exists()


@pytest.mark.filterwarnings("error")
def test_a_model_brings_what_it_observes():
    shared = {"markets": MARKETS, "mechanism": "twdpp", "horizon": 100}
    model = PPO("MlpPolicy", dpp_gym.make_sb3_env(3, observe="burn", **shared), n_steps=64).learn(1)
    probes = dpp_gym.evaluate(model, **shared | QUICK)["probes"]
    assert [each["settings"]["observe"] for each in probes] == [["burn"]] * 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_one_policy_comes_close_in_each_market_once_it_sees_the_burn(seed):
    settings = {"mechanism": "twdpp", "role": "miner", "allow": "all", "seed": seed}
    *paying, burning = dpp_gym.train(markets=MARKETS, observe="burn", **settings)["probes"]
    print([each["reached"] for each in paying], burning["gain"], burning["training"]["steps"])
    assert min(each["reached"] for each in paying) >= 0.9
    assert burning["optimal_gain"] < 0.0005
    assert burning["gain"]["mean"] > -0.0001  # A fifth of the tolerance
