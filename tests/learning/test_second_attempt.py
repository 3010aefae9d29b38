"""PPO starts again from a holder where it is stuck short of one."""

import dataclasses
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import game_of, measured

import dpp_gym
from dpp_gym.learning import hyperparameters
from dpp_gym.learning.rounds import train_policy
from dpp_gym.players.policy import Policy

VALLEY = {"mechanism": "twdpp", "capacity": 20, "demand": 13, "burn": 0.3, "share": 1}
VALLEY["horizon"] = 100


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """With short rounds, in which PPO learns nothing."""
    short = dataclasses.replace(hyperparameters.Hyperparameters(), steps=2048, rate=0.0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(hyperparameters._BY_ROLE, "miner", short)
        patch.setattr("dpp_gym.audit.budget._SECONDS_A_PLAY_OFF", 0)
        patch.setattr("dpp_gym.solver.replicates._POOLS", 20)
        out = tmp_path_factory.mktemp("run")
        (probe,) = dpp_gym.train(role="miner", allow="all", episodes=16, out=out, **VALLEY)[
            "probes"
        ]
    return probe, out / probe["policy"]


def test_the_result_says_where_it_started_and_what_ppo_added(run):
    probe, _ = run
    second = probe["training"]["second_attempt"]
    assert (second["started_from"], second["added"], second["kept"]) == ("holder", 0, True)
    assert (second["at"], probe["training"]["steps"]) == (2 * 2048, 4 * 2048)
    assert probe["gain"]["mean"] > probe["baselines"]["holder"]["mean"]  # Its weights are finer.
    assert probe["reached"] > 0.8
    assert "started again from 'holder'" in probe["summary"]


@pytest.mark.usefixtures("thrifty")
def test_its_saved_policy_plays_wherever_one_can(run):
    probe, path = run
    again = dpp_gym.evaluate(path, episodes=16, skip_solver=True)["probes"][0]
    assert again["gain"] == probe["gain"]
    agent = dpp_gym.load_agent(path)
    env = gymnasium.make("dpp_gym/Miner-v0", actions=agent.actions, **VALLEY)
    seen = env.reset(seed=0)[0]
    for _ in range(90):
        seen, *_, info = env.step(agent.predict(seen)[0])
    assert info["price"] > 1.1 * info["twin_price"]
    with pytest.warns(UserWarning, match="earns less with the menu"):
        assert agent.predict(seen[:6])[0].shape == (3,)
    market = {name: each for name, each in VALLEY.items() if name != "share"}
    honest, held = (dpp_gym.simulate(other_miners=each, **market) for each in (None, path))
    assert held["mean_price"] > 1.1 * honest["mean_price"]
    scaled = measured(Policy.load(path), 16, values="uniform:2e6", **VALLEY)
    assert scaled.mean == pytest.approx(probe["gain"]["mean"], rel=0.02)
    (on,) = dpp_gym.train(start_from=path, steps=1, episodes=16, skip_solver=True)["probes"]
    assert on["gain"]["mean"] > 0.9 * probe["gain"]["mean"]


def test_a_policy_with_senseless_aims_is_refused(run):
    np.savez("bad.npz", **dict(np.load(run[1])) | {"aims": np.zeros(3)})
    with pytest.raises(ValueError, match="aims make no sense"):
        dpp_gym.load_agent(Path("bad.npz"))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize(
    ("mechanism", "values", "optimum", "episodes"),
    [
        ("wdpp", "mainnet_33_blocks.csv", 0.527, 256),
        ("twdpp", "mainnet_33_blocks.csv", 0.201, 1024),
        ("wdpp", "etl_transactions.csv", 0.126, 1024),
        ("twdpp", "etl_transactions.csv", 0.0143, 2048),
        ("wdpp", None, 0.0146, 256),
    ],
)
def test_ppo_comes_close_where_a_price_must_be_held(
    real_data, mechanism, values, optimum, episodes, seed
):
    settings = {"mechanism": mechanism} | (
        {"values": real_data / values} if values else {"share": 1}
    )
    trained = train_policy([game_of(**settings)], seed)
    gain = measured(trained.policy, episodes, seed, **settings)
    print(f"reached {gain.mean / optimum:.1%}, up to {gain.high / optimum:.1%}:", settings, seed)
    print(trained.records[0]["second_attempt"], trained.records[0]["steps"])
    assert gain.mean >= 0.9 * optimum  # The lowest in Findings, less its error of 2 points
