"""PPO in self-play among equal miners."""

from pathlib import Path

import numpy as np
import pytest
from helpers import game_of, measured

import dpp_gym
from dpp_gym.learning.self_play import train_by_self_play
from dpp_gym.learning.training_env import SelfPlayEnv
from dpp_gym.players.policy import MixedPolicy, Network, Policy
from dpp_gym.solver.equilibrium import solve_equilibrium

SLACK = {"mechanism": "twdpp", "demand": 7, "capacity": 10, "horizon": 100, "burn_in": 50}


@pytest.mark.usefixtures("thrifty")
def test_it_learns_to_pad_and_its_policy_brings_its_miners_along():
    market = SLACK | {"allow": "pad", "values": "uniform", "demand": 14, "capacity": 20}
    run = dpp_gym.train(miners=5, steps=30_000, episodes=16, skip_solver=True, **market)
    (probe,) = run["probes"]
    assert probe["gain"]["low"] > 0.2
    path = Path(run["out"], probe["policy"])
    assert isinstance(Policy.load(path), MixedPolicy)
    (again,) = dpp_gym.evaluate(path, episodes=16, burn_in=50, skip_solver=True)["probes"]
    assert (again["gain"], again["profile"]) == (probe["gain"], probe["profile"])


def test_a_mixed_policy_draws_by_its_chances_up_to_the_cutoff_and_is_saved_so():
    logits = np.log([[0.5, 0.3, 0.19, 0.01]], dtype=np.float32)
    layers = [(np.zeros((1, 4), np.float32), logits[0])]
    network = Network(np.zeros(1), np.ones(1), layers, np.array([4]))
    MixedPolicy({"role": "miner", "actions": "discrete"}, network, cutoff=2.0).save(Path("p.npz"))
    counts = np.bincount(dpp_gym.load_agent("p.npz").predict(np.zeros((10_000, 1)))[0], minlength=4)
    assert counts[3] == 0
    assert counts[:3] == pytest.approx(10_000 * np.array([50, 30, 19]) / 99, abs=200)  # 4 errors


def test_the_mover_bears_its_own_cost_and_gets_its_part_of_what_follows():
    env = SelfPlayEnv([game_of(miners=4, burn=0.5, run_length=2, **SLACK)], 8, seed=0)
    env.reset()
    rewards = [env.step(np.tile([0, 0, pad], (8, 1)))[1] for pad in (2, 0)]
    first, second = env.credited(np.ones((2, 8)), lambda each: each)
    # Both worlds start alike, so the first reward is the cost of padding, less a running mean.
    cost = rewards[0] + rewards[0].mean() / 99
    assert cost.max() < 0
    assert first == pytest.approx(1 / 4 + 3 / 4 * (cost + rewards[1] - (rewards[0] - cost)))
    assert second == pytest.approx(1 / 4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "settings",
    [
        {"mechanism": "twdpp", "demand": "slack"},
        {"mechanism": "twdpp", "demand": "slack", "burn": 0.5},
        {"mechanism": "twdpp", "demand": "congested"},
        {"mechanism": "wdpp", "allow": "select"},
        {"mechanism": "ethereum", "demand": 200},
    ],
)
def test_three_miners_come_near_their_equilibrium(settings, seed):
    game = game_of(miners=3, **settings)
    learned = measured(train_by_self_play([game], seed).policy, 64, miners=3, **settings)
    goal = solve_equilibrium(game, 0).gain
    print(settings, seed, learned, goal)
    assert learned.mean == pytest.approx(goal, rel=0.15, abs=0.0005)
