import json
import pickle
import random
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ROOT, game_of, measured

import dpp_gym
from dpp_gym.audit.training import train_policy
from dpp_gym.players.policy import Policy

SETTINGS = {"mechanism": "twdpp", "demand": "slack", "allow": "pad", "episodes": 16, "horizon": 300}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    (result,) = dpp_gym.train(steps=100_000, out=out, tensorboard=True, **SETTINGS)["probes"]
    return out, result


def test_ppo_learns_to_pad_slack_blocks(run):
    out, result = run
    assert 0.8 < result["reached"] < 1.02  # The interval is 2% wide.
    assert result["verdict"] == "profitable"
    assert json.loads((out / "results.json").read_text())["probes"][0]["gain"] == result["gain"]
    assert next((out / "tensorboard").rglob("events*")).stat().st_size > 500


def test_a_saved_policy_brings_its_settings_and_acts_the_same_in_a_fresh_process(run):
    out, result = run
    code = f"""
import json, sys, dpp_gym
result = dpp_gym.evaluate({str(out / result["policy"])!r}, episodes=16)["probes"][0]
print(json.dumps([result["gain"], "torch" in sys.modules]))
"""
    gain, loaded_torch = json.loads(subprocess.check_output([sys.executable, "-c", code]))
    assert gain == result["gain"]
    assert not loaded_torch


def test_given_settings_override_a_policys_own(run):
    out, result = run
    probes = dpp_gym.evaluate(out / result["policy"], demand="bursty", episodes=8)["probes"]
    assert (probes[0]["settings"]["demand"], probes[0]["allow"]) == ("bursty", ["pad"])


def test_the_same_seed_trains_the_same_policy():
    game = game_of(role="bidder", horizon=50)
    first, again, other = (train_policy(game, seed, 1).policy.layers for seed in (0, 0, 1))
    np.testing.assert_equal(first, again)
    assert (first[0][0] != other[0][0]).any()


def test_training_leaves_the_callers_generators_and_threads_alone():
    def state():
        numpys = np.random.get_state()[1:3]  # noqa: NPY002
        return random.getstate(), numpys, torch.get_rng_state().numpy(), torch.get_num_threads()

    torch.set_num_threads(2)
    before = state()
    dpp_gym.train(mechanism="udpp", role="bidder", steps=1, episodes=8, horizon=50)
    np.testing.assert_equal(state(), before)


@pytest.mark.parametrize("role", ["miner", "bidder"])
def test_raw_actions_train(role):
    settings = {"role": role, "actions": "raw", "demand": 6, "capacity": 3, "horizon": 50}
    policy = train_policy(game_of(**settings), 0, 1).policy
    assert np.isfinite(measured(policy, 8, **settings).mean)
    assert policy.predict(policy.mean)[0].shape == (9 if role == "miner" else 1,)


def test_a_myopic_miner_does_not_learn_to_pay_for_later_prices():
    settings = {"demand": "slack", "allow": "pad", "burn": 0.1, "horizon": 300}
    policy = train_policy(game_of(myopic=True, **settings), 0, 30_000).policy
    assert measured(policy, 8, **settings).mean == 0
    assert measured("padder", 8, **settings).low > 0.1


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def test_loading_a_policy_runs_no_code_from_it(run):
    out, result = run
    arrays = dict(np.load(out / result["policy"]))
    np.savez("object.npz", **arrays | {"mean": np.array([Trap()])})
    Path("pickle.npz").write_bytes(pickle.dumps(Trap()))
    with zipfile.ZipFile("sb3.zip", "w") as archive:
        archive.writestr("policy.pth", pickle.dumps(Trap()))
    for name, message in (("object.npz", "pickle"), ("pickle.npz", "zip"), ("sb3.zip", "trust")):
        with pytest.raises(ValueError, match=f"not a dpp-gym policy.*{message}"):
            dpp_gym.load_agent(name)

    Path("rule.py").write_text("open('sprung', 'w')")
    policy = Policy.load(out / result["policy"])
    policy.settings["mechanism"] = "rule.py"
    policy.save(Path("pointing.npz"))
    with pytest.raises(ValueError, match="give mechanism yourself"):
        dpp_gym.evaluate("pointing.npz")
    assert not Path("sprung").exists()


def test_a_policy_of_format_1_still_loads_and_earns_what_it_did():
    stored = ROOT / "tests" / "stored" / "policy-format-1.npz"
    (probe,) = dpp_gym.evaluate(stored, episodes=64, skip_solver=True)["probes"]
    assert (probe["mechanism"], probe["verdict"]) == ("wdpp", "profitable")
    assert probe["gain"]["low"] < 0.00263 < probe["gain"]["high"]


def test_a_policy_from_a_later_release_is_refused_by_its_format(run):
    out, result = run
    np.savez("later.npz", **dict(np.load(out / result["policy"])) | {"about": '{"format": 2}'})
    with pytest.raises(ValueError, match="format is 2"):
        dpp_gym.load_agent("later.npz")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize(
    ("settings", "optimum"),
    [
        ({"mechanism": "wdpp", "allow": "select"}, 0.00271),
        ({"mechanism": "wdpp"}, 0.00283),
        ({"mechanism": "twdpp"}, 0.0084),
        ({"mechanism": "twdpp", "demand": "congested"}, 0.0135),
        ({"mechanism": "twdpp", "demand": "congested", "share": 1}, 0.085),
        ({"mechanism": "wdpp", "demand": "slack"}, 0.175),
        ({"mechanism": "twdpp", "demand": "slack"}, 0.501),
        ({"mechanism": "wdpp", "role": "bidder"}, 0.047),
    ],
    ids=lambda value: "-".join(map(str, value.values())) if isinstance(value, dict) else "",
)
def test_ppo_reaches_nine_tenths_of_the_optimum(settings, optimum, seed):
    policy = train_policy(game_of(**settings), seed, None).policy
    gain = measured(policy, 1024, seed, **settings).mean  # Good to 2% of the optimum.
    print(f"reached {gain / optimum:.1%} in {settings}, seed {seed}")
    assert gain >= 0.9 * optimum
