"""A run loses nothing, and fits its neighbours."""

import collections
import contextlib
import errno
import functools
import json
import os
import warnings
from pathlib import Path

import gymnasium
import loky
import numpy as np
import pytest
from helpers import QUICK, game_of, write
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy

import dpp_gym
from dpp_gym import cli
from dpp_gym.engine import batch
from dpp_gym.engine.batch import Batch
from dpp_gym.studies.processes import Workers

FLAGS = ["--episodes=8", "--horizon=100", "--skip-solver", "--json"]


def test_a_lost_worker_costs_one_probe_and_one_message(capsys):
    """The rule ends any process that runs it, but for the one that started the work."""
    body = f"return price if os.getpid() == {os.getpid()} else os._exit(1)"
    rule = write("fatal.py", f"import os\ndef next_price(price, bids, capacity): {body}")
    arguments = "--agent=padder", f"--mechanism=udpp,{rule},twdpp", "--jobs=2", *FLAGS
    assert cli.main(["evaluate", *arguments]) == 1
    printed = capsys.readouterr()
    document = json.loads(printed.out)
    assert [probe["mechanism"] for probe in document["probes"]] == ["udpp", "twdpp"]
    assert (document["complete"], printed.err.count("fatal.py miner (all) is lost")) == (False, 1)


def test_a_worker_that_dies_while_it_waits_costs_nothing():
    with Workers(2) as workers:
        workers.warm_up(1, functools.partial(os._exit, 1), int)
        with contextlib.suppress(loky.BrokenProcessPool):
            workers._idle[0].submit(int).exception()  # Wait until it is gone.
        assert [future.result() for _, future in workers.run([lambda: 7])] == [7]


def test_a_probe_that_cannot_be_saved_is_still_printed(capsys, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert cli.main(["evaluate", "--agent=padder", "--mechanism=udpp", "--out=out", *FLAGS]) == 1
    printed = capsys.readouterr()
    assert json.loads(printed.out)["probes"][0]["gain"]["high"] < 0
    assert "cannot be saved in out: No space left" in printed.err


def test_a_sweep_does_not_overwrite_a_design():
    Path("out/cells").mkdir(parents=True)
    write("out/results.json", design := json.dumps({"format": 1, "finalists": []}))
    with pytest.raises(ValueError, match="without another run"):
        dpp_gym.sweep(write("grid.toml", "share = 1"), out="out")
    assert Path("out/results.json").read_text() == design


def test_a_long_run_of_blocks_comes_back_to_python_and_changes_no_number(monkeypatch):
    game, calls, answer = game_of(role=None), [], Batch.answer
    whole = Batch(game, 2).watch(50)
    monkeypatch.setattr(batch, "_BIDS_AT_ONCE", 20 * 2 * game.most_pending)
    monkeypatch.setattr(Batch, "answer", lambda *given: calls.append(answer(*given)))
    assert np.array_equal(Batch(game, 2).watch(50), whole)
    assert len(calls) == 3


@pytest.mark.parametrize("kind", [TypeError, ValueError])
def test_an_unknown_keyword_raises_what_python_would_and_what_bad_input_does(kind):
    with pytest.raises(kind, match="unexpected keyword argument 'from_pixels'"):
        gymnasium.make("dpp_gym/Bidder-v0", from_pixels=True)


def test_evaluate_policy_takes_the_vector_environment_without_a_warning():
    env = dpp_gym.make_sb3_env(2, horizon=20, share=1)
    with warnings.catch_warnings(action="error"):
        _, lengths = evaluate_policy(PPO("MlpPolicy", env), env, 2, return_episode_rewards=True)
    assert lengths == [20, 20]


def test_settings_may_be_numpy_scalars_and_any_sequence():
    plain = {"share": 0.5, "myopic": True, "capacity": 8, "demand": 20, "allow": ["pad", "select"]}
    given = {name: np.array(value)[()] for name, value in plain.items()}
    given |= {"capacity": np.float32(8), "mechanism": collections.UserList(["udpp"])}
    expected = dpp_gym.evaluate("padder", mechanism="udpp", **plain, **QUICK)
    assert json.dumps(dpp_gym.evaluate("padder", **given, **QUICK)) == json.dumps(expected)
