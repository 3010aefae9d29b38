"""Copies of environments, partial resets, and files that change between episodes."""

import pickle

import gymnasium
import numpy as np
import pytest
from helpers import write
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import VecEnvWrapper

import dpp_gym

SMALL = {"demand": 12, "capacity": 5, "horizon": 20}


@pytest.mark.parametrize(
    "make",
    [
        lambda: gymnasium.make("dpp_gym/Miner-v0", **SMALL),
        lambda: gymnasium.make_vec("dpp_gym/Miners-v0", 2, **SMALL),
        lambda: dpp_gym.make_sb3_env(2, **SMALL),
        lambda: dpp_gym.parallel_env([1], **SMALL),
    ],
)
def test_copies_of_an_unseeded_environment_have_their_own_luck(make):
    content = pickle.dumps(make())
    assert len({repr(pickle.loads(content).reset()) for _ in range(4)}) == 4


def test_after_a_partial_reset_the_masks_mark_only_the_lanes_that_were_reset():
    chosen, masks = np.array([False, True, False]), []
    for mode in ("vector_entry_point", "sync"):
        envs = gymnasium.make_vec("dpp_gym/Miner-v0", 3, mode, **SMALL)
        envs.reset(seed=0)
        info = envs.reset(options={"reset_mask": chosen.copy()})[1]
        masks.append({name: info[name].tolist() for name in info if name.startswith("_")})
    assert masks[0] == masks[1]
    assert masks[0]["_price"] == chosen.tolist()


@pytest.mark.parametrize("as_a_market", [False, True])
def test_a_file_that_the_options_name_is_read_anew(as_a_market):
    env, prices = (
        gymnasium.make(
            "dpp_gym/Miner-v0", unit="gwei", **SMALL | {"values": write("v.csv", "gas_price\n1")}
        ),
        [],
    )
    for value in (20, 30):
        options = {"values": write("v.csv", f"gas_price\n{value}\n{value}")}
        prices.append(
            env.reset(options={"markets": [options]} if as_a_market else options)[1]["price"]
        )
    assert prices[1] / prices[0] == pytest.approx(
        1.5, rel=0.07
    )  # The price cycles below the value.


class FromGymnasium(VecEnvWrapper):
    """As SuperSuit's does, it makes a Gymnasium vector look like a `VecEnv`."""

    def __init__(self, vector):
        self.venv, self.num_envs, self.render_mode = vector, vector.num_envs, None
        self.observation_space = vector.single_observation_space
        self.action_space = vector.single_action_space

    def reset(self):
        return self.venv.reset(seed=0)[0]

    def step(self, actions):
        seen, rewards, _, truncated, _ = self.venv.step(actions)
        return seen, rewards, truncated, [{}] * self.num_envs

    step_wait = seed = lambda *_: None

    def getattr_depth_check(self, name, already_found):
        return None

    def getattr_recursive(self, name):
        raise AttributeError(name)


def test_a_model_behind_an_adapter_of_another_librarys_vector_is_audited():
    model = A2C(
        "MlpPolicy", FromGymnasium(gymnasium.make_vec("dpp_gym/Miner-v0", 2, **SMALL)), seed=0
    )
    model.learn(20)
    quick = SMALL | {"episodes": 8, "skip_solver": True}
    with pytest.warns(UserWarning, match="does not show which wrappers"):
        (guessed,) = dpp_gym.evaluate(model, mechanism="twdpp", **quick)["probes"]
    (told,) = dpp_gym.evaluate(model, mechanism="twdpp", wrappers=[], **quick)["probes"]
    assert guessed["gain"] == told["gain"]
