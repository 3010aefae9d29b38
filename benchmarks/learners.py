"""Other learners, at their defaults, on the public environment: python benchmarks/learners.py"""

import sys
from typing import Any

import gymnasium
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC

import dpp_gym

RUNS = [
    (PPO, "menu", 100_000, ("slack", "congested")),
    (DQN, "discrete", 100_000, ("slack", "congested")),
    (SAC, "continuous", 15_000, ("slack",)),
    (MaskablePPO, "menu", 100_000, ("congested",)),
    (RecurrentPPO, "menu", 30_000, ("slack",)),
]

if __name__ == "__main__":
    torch.set_num_threads(1)
    for learner, actions, steps, demands in RUNS:
        for demand in demands if learner.__name__ in sys.argv or not sys.argv[1:] else ():
            market: dict[str, Any] = {"mechanism": "twdpp", "demand": demand}
            allow = "withhold" if learner is MaskablePPO else "all"
            env = gymnasium.make(
                "dpp_gym/Miner-v0", actions=actions, reward="gain", allow=allow, **market
            )
            network = "MlpLstmPolicy" if learner is RecurrentPPO else "MlpPolicy"
            model = learner(network, env, seed=0).learn(steps)
            (probe,) = dpp_gym.evaluate(model, **market)["probes"]
            print(
                f"{learner.__name__:13}{actions:11}{steps:8,} {demand:10}{probe['reached']:5.0%}",
                flush=True,
            )
