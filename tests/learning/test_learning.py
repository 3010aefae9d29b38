import json
import pickle
import random
import subprocess
import sys
import zipfile
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ROOT, game_of, measured
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import dpp_gym
from dpp_gym.audit.gain import Gain
from dpp_gym.learning.hyperparameters import hyperparameters_for
from dpp_gym.learning.ppo import Learner, learning
from dpp_gym.learning.rounds import train_policy
from dpp_gym.learning.stopping import falls_short, has_nothing_left
from dpp_gym.learning.training_env import TrainingEnv
from dpp_gym.players.policy import Policy
from dpp_gym.players.spaces import action_masks
from dpp_gym.solver.answers import Estimate, Unsolved

pytestmark = pytest.mark.usefixtures("thrifty")

SETTINGS = {"mechanism": "twdpp", "demand": "slack", "allow": "pad", "episodes": 16, "horizon": 300}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    (result,) = dpp_gym.train(steps=30_000, out=out, tensorboard=True, **SETTINGS)["probes"]
    return out, result


def test_ppo_learns_to_pad_slack_blocks(run):
    out, result = run
    assert 0.8 < result["reached"] < 1.02  # The interval is 2% wide.
    assert result["verdict"] == "profitable"
    assert json.loads((out / "results.json").read_text())["probes"][0]["gain"] == result["gain"]
    log = EventAccumulator(str(next((out / "tensorboard").rglob("events*")))).Reload()
    curve = [point["mean"] for point in result["training"]["curve"]]
    assert [event.value for event in log.Scalars("gain/mean")] == pytest.approx(curve)
    assert log.Scalars("drift/pad")[-1].value > 0.5
    assert result["training"]["stopped"] == "steps"


def test_training_goes_on_from_a_policy_with_its_settings(run):
    out, then = run
    (now,) = dpp_gym.train(
        start_from=out / then["policy"], steps=1, episodes=16, hyper="rate=0", skip_solver=True
    )["probes"]
    assert (now["settings"]["demand"], now["allow"], now["gain"]) == (
        "slack",
        ["pad"],
        then["gain"],
    )
    assert now["training"]["curve"][0]["steps"] == 0
    with pytest.raises(ValueError, match="18 outputs, and this game needs 6 and 33"):
        dpp_gym.train(start_from=out / then["policy"], mechanism="ethereum")


def test_the_best_of_several_seeds_is_measured_afresh():
    hyper = {"lanes": 16, "width": 8, "depth": 1, "honest_start": 0, "rate": 0}
    (result,) = dpp_gym.train(seeds=3, steps=2000, hyper=hyper, skip_solver=True, **SETTINGS)[
        "probes"
    ]
    gains = {name: gain["mean"] for name, gain in result["candidates"].items()}
    assert len(set(gains.values())) > 1
    assert (
        gains[f"ppo, seed {result['training']['seed']}"]
        == result["spread"]["max"]
        != result["gain"]["mean"]
    )
    assert (result["training"]["ppo"]["layers"], result["training"]["steps"]) == ((8,), 2048)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"hyper": "gama=0.9"}, "mean 'gamma'"),
        ({"hyper": "epochs=2.5"}, "whole"),
        ({"start_from": "padder"}, "has saved"),
    ],
)
def test_bad_steering_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        dpp_gym.train(**settings)


@pytest.mark.parametrize(
    ("mean", "optimum", "rounds", "goes_on"),
    [
        (0.1, 0.1, 2, False),
        (0.1, 0.2, 2, True),
        (0.1, None, 2, False),
        (0, 0, 2, False),
        (0, None, 2, True),
        (0, None, 5, False),
    ],
)
def test_when_a_round_that_adds_nothing_is_no_reason_to_stop(mean, optimum, rounds, goes_on):
    answer = Unsolved("mempool") if optimum is None else Estimate(None, optimum, {}, False, 1, 0)
    assert falls_short(Gain(mean, 0.9 * mean, 1.1 * mean), answer, rounds) == goes_on


@pytest.mark.parametrize(
    ("mean", "optimum", "error", "stops"),
    [
        (0.099, 0.1, 0.002, True),
        (0.09, 0.1, 0.002, False),
        (0.1, 0.1, 0.2, False),
        (0, 0, 0, True),
        (-0.01, 0, 0, False),
        (0, 0, 0.03, False),
    ],
)
def test_when_nothing_is_left_to_learn(mean, optimum, error, stops):
    answer, gain = (
        Estimate(None, optimum, {"lookahead": error}, False, 1, 0),
        Gain(mean, 0.9 * mean, 1),
    )
    assert has_nothing_left(gain, answer) == stops
    assert not has_nothing_left(gain, Unsolved("mempool"))
    assert has_nothing_left(Gain(mean, 0.5 * mean, 1), answer) == (stops and not optimum)


def test_a_bidder_with_nothing_to_gain_trains_for_at_most_one_round():
    market = {"mechanism": "udpp", "role": "bidder", "demand": 12, "capacity": 4, "horizon": 50}
    (probe,) = dpp_gym.train(episodes=8, **market)["probes"]
    assert (probe["training"]["stopped"], probe["gain"]["mean"]) == ("optimum", 0)
    assert probe["training"]["steps"] <= 65_536


def test_menu_choices_have_the_chances_that_sb3_would_give_them():
    game = game_of(horizon=50, allow="select,pad")
    with learning(None) as logger:
        hyper = hyperparameters_for(game, 1, {"lanes": 4})
        learner = Learner(TrainingEnv([game], 4, 0), hyper, 0, None, logger)
        network, seen = learner.model.policy, torch.zeros(20_000, 7)
        ours = network.get_distribution(seen)
        barred = torch.tensor(~action_masks(game))
        logits = network.action_net.bias.masked_fill(barred, -1e6).expand(len(seen), -1)
        theirs, drawn = network.action_dist.proba_distribution(logits), ours.get_actions()
    torch.testing.assert_close(ours.log_prob(drawn), theirs.log_prob(drawn))
    torch.testing.assert_close(ours.entropy(), theirs.entropy())
    for column, part in zip(drawn.T, theirs.distribution, strict=True):
        counted = column.bincount(minlength=part.probs.shape[1]) / len(seen)
        assert (counted - part.probs[0]).abs().max() < 0.015  # 4 standard errors


def test_the_manual_gives_a_miners_default_hyperparameters():
    hyper = hyperparameters_for(game_of(), None, None)
    defaults = asdict(hyper) | {"width": hyper.layers[0], "depth": len(hyper.layers)}
    table = (ROOT / "docs" / "agents.md").read_text().split("a miner's default |")[1]
    stated = {}
    for row in table.split("\n\n")[0].splitlines()[2:]:
        names, _, numbers = row.strip("|").replace("`", "").split("|")
        stated |= zip(names.strip().split(", "), map(float, numbers.split(",")), strict=True)
    assert stated == {name: defaults[name] for name in defaults.keys() - {"steps", "layers"}}


def test_a_saved_policy_brings_its_settings_and_acts_the_same_in_a_fresh_process(run):
    out, result = run
    code = f"""
import json, sys, dpp_gym
result = dpp_gym.evaluate({str(out / result["policy"])!r}, episodes=16, skip_solver=True)
result = result["probes"][0]
print(json.dumps([result["gain"], "torch" in sys.modules]))
"""
    gain, loaded_torch = json.loads(subprocess.check_output([sys.executable, "-c", code]))
    assert gain == result["gain"]
    assert not loaded_torch


def test_given_settings_override_a_policys_own(run):
    out, result = run
    probes = dpp_gym.evaluate(
        out / result["policy"], demand="bursty", episodes=8, skip_solver=True
    )["probes"]
    assert (probes[0]["settings"]["demand"], probes[0]["allow"]) == ("bursty", ["pad"])


def test_the_same_seed_trains_the_same_policy():
    game = game_of(role="bidder", horizon=50)
    first, again, other = (
        train_policy([game.changed(steps=1)], seed).policy.network.layers for seed in (0, 0, 1)
    )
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
    policy = train_policy([game_of(steps=1, **settings)], 0).policy
    assert np.isfinite(measured(policy, 8, **settings).mean)
    assert policy.predict(policy.network.mean)[0].shape == (9 if role == "miner" else 1,)


def test_a_myopic_miner_does_not_learn_to_pay_for_later_prices():
    settings = {"demand": "slack", "allow": "pad", "burn": 0.1, "horizon": 300}
    policy = train_policy([game_of(myopic=True, steps=30_000, **settings)], 0).policy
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
    np.savez("later.npz", **dict(np.load(out / result["policy"])) | {"about": '{"format": 99}'})
    with pytest.raises(ValueError, match="format is 99"):
        dpp_gym.load_agent("later.npz")


def reached(settings, optimum, seed):
    policy = train_policy([game_of(**settings)], seed).policy
    gain = measured(policy, 2048 if optimum < 0.05 else 256, seed, **settings)
    print(f"reached {gain.mean / optimum:.1%}, up to {gain.high / optimum:.1%}:", settings, seed)
    return gain.mean / optimum


def named(value):
    return "-".join(map(str, value.values())) if isinstance(value, dict) else ""


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize(
    ("settings", "optimum"),
    [
        ({"mechanism": "wdpp", "allow": "select"}, 0.00271),
        ({"mechanism": "twdpp"}, 0.00835),
        ({"mechanism": "twdpp", "demand": "congested"}, 0.0135),
        ({"mechanism": "twdpp", "demand": "congested", "share": 1}, 0.085),
        ({"mechanism": "wdpp", "demand": "slack"}, 0.175),
        ({"mechanism": "twdpp", "demand": "slack"}, 0.501),
        ({"mechanism": "wdpp", "role": "bidder"}, 0.046),
    ],
    ids=named,
)
def test_ppo_comes_close_to_the_optimum(settings, optimum, seed):
    assert reached(settings, optimum, seed) >= 0.97


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_under_wdpp_ppo_gets_all_but_the_swaps_for_fake_bids(seed):
    assert reached({"mechanism": "wdpp"}, 0.00283, seed) >= 0.93  # Selecting alone brings 96%.


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "optimum"),
    [
        ({"share": 0.3}, 0.0037),
        ({"share": 0.6}, 0.015),
        ({"share": 1}, 0.106),
        ({"tip": 0.5}, 0.092),
        ({"tip": 0.5, "share": 0.6}, 0.37),
        ({"mechanism": "base", "demand": 30}, 0.104),
        ({"mechanism": "base", "demand": 25}, 0.477),
    ],
    ids=named,
)
def test_ppo_comes_close_with_tips(settings, optimum):
    assert reached({"mechanism": "ethereum", "demand": 200} | settings, optimum, 0) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "optimum"),
    [
        ({"lookahead": 1}, 0.005),
        ({"lookahead": 4}, 0.0057),
        ({"lookahead": 7}, 0.0057),
        ({"share": 0.1, "run_length": 4}, 0.0128),
        ({"share": 0.1, "run_length": 16}, 0.0653),
        ({"share": 0.01, "run_length": 16}, 0.0638),
        ({"mechanism": "twdpp", "demand": 600, "allow": "select,withhold", "run_length": 8}, 0.063),
    ],
    ids=named,
)
def test_ppo_comes_close_with_known_turns(settings, optimum):
    assert reached({"mechanism": "ethereum", "demand": 200} | settings, optimum, 0) >= 0.9
