"""The tasks, and the scores of learners on them."""

import json
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import ROOT, numerical_error, wait_for, write
from stable_baselines3.common.env_util import make_vec_env

import dpp_gym
from dpp_gym import TASKS, cli
from dpp_gym.studies.benchmark.run import aggregate

pytestmark = pytest.mark.usefixtures("thrifty")

PAD = "dpp_gym/PadTWDPP-v0"
LEARNER = """
import gymnasium, dpp_gym

def learn(task_id, steps, seed):
    envs = gymnasium.make_vec(task_id, 2)
    envs.reset(seed=seed)
    for _ in range(steps // 2 + seed):
        envs.step(envs.action_space.sample())
    if "Cliff" in task_id:
        raise KeyError("no luck")
    return "padder" if "Pad" in task_id else "honest"
"""


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("task_id", TASKS)
def test_every_task_is_its_game_with_the_gain_as_reward_in_every_kind_of_environment(task_id):
    env, settings = gymnasium.make(task_id), TASKS[task_id].settings
    check_env(env.unwrapped, skip_render_check=True)
    name = "dpp_gym/Miner-v0" if settings["role"] == "miner" else "dpp_gym/Bidder-v0"
    plain, action = gymnasium.make(name, reward="gain", **settings), env.action_space.sample()
    np.testing.assert_equal(env.reset(seed=0), plain.reset(seed=0))
    np.testing.assert_equal(env.step(action), plain.step(action))
    ours = gymnasium.make_vec(task_id, 2, actions="discrete")
    theirs = make_vec_env(task_id, 2, env_kwargs={"actions": "discrete"})
    ours.reset(seed=0)
    theirs.reset()
    assert ours.step([0, 0])[1].tolist() == theirs.step(np.zeros(2, int))[1].tolist() == [0, 0]


def test_the_manual_gives_each_task_as_it_is():
    page = (ROOT / "docs" / "benchmark.md").read_text()
    for key, task in TASKS.items():
        (row,) = [line for line in page.splitlines() if line.startswith(f"| `{key[8:]}`")]
        assert row.endswith(f"| {100 * task.optimum:.3g}% | {task.skill} |")


def test_an_id_fixes_its_game():
    with pytest.raises(ValueError, match="fixes its game"):
        gymnasium.make(PAD, share=1)
    with pytest.raises(ValueError, match="fixes its game"):
        gymnasium.make(PAD).reset(options={"share": 1})


@pytest.mark.slow
@pytest.mark.parametrize("task_id", TASKS)
def test_a_stored_optimum_is_the_solvers_and_is_known_to_3_percent_and_earned(task_id):
    task = TASKS[task_id]
    (probe,) = dpp_gym.solve(**task.settings, seed=1)["probes"]
    error, gain = numerical_error(probe), probe["gain"]
    assert abs(probe["optimal_gain"] - task.optimum) <= error <= 0.03 * task.optimum
    assert gain["low"] - error <= task.optimum <= gain["high"] + error


@pytest.mark.slow
def test_honest_play_scores_0_and_the_solvers_agent_1():
    def learn(task_id, steps, seed):
        return dpp_gym.load_agent("optimal", **TASKS[task_id].settings) if seed else "truthful"

    result = dpp_gym.benchmark(learn, "BidWDPP", seeds=2, jobs=1)
    honest, optimal = result["tasks"][0]["scores"]
    assert (honest, optimal) == (0, pytest.approx(1, abs=0.035))  # 1% of the solver's, 2.5% of play
    assert [run["steps"] for run in result["runs"]] == [0, 0]


def test_steps_are_counted_and_a_failure_costs_its_task(capsys):
    flags = "--tasks=PadTWDPP,CliffTWDPP-v0", "--seeds=2", "--steps=100", "--jobs=1", "--out=out"
    assert cli.main(["benchmark", "--learner", write("mine.py", LEARNER), *flags]) == 1
    result = json.loads(Path("out/results.json").read_text())
    pads, fails = result["tasks"]
    assert pads["scores"] == [pytest.approx(49.7 / 50.1, abs=0.005)] * 2
    assert [(run["steps"], run["over_budget"]) for run in result["runs"][:2]] == [
        (100, 0),
        (102, 1),
    ]
    assert (fails["scores"], "KeyError: 'no luck' (mine.py" in fails["error"]) == ([-1, -1], True)
    assert "1 of the 4 runs took more" in capsys.readouterr().out
    assert "CliffTWDPP failed" in Path("out/report.html").read_text()


@pytest.mark.slow
def test_a_killed_benchmark_resumes_to_the_same_scores():
    keywords = {"tasks": "PadTWDPP", "seeds": 3, "steps": 100, "jobs": 1}
    flags = [f"--{name}={value}" for name, value in keywords.items()]
    command = [sys.executable, "-m", "dpp_gym", "benchmark", "--learner", write("mine.py", LEARNER)]
    with subprocess.Popen([*command, *flags, "--out=out"], stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: any(Path("out/cells").glob("*.json")), process)
        process.kill()
    resumed, whole = (dpp_gym.benchmark("mine.py", out=out, **keywords) for out in ("out", "new"))
    assert 0 < resumed["computed"] < whole["computed"]
    assert (resumed["runs"], resumed["score"]) == (whole["runs"], whole["score"])


def test_the_score_is_the_mean_of_the_middle_half_and_only_seeds_are_resampled():
    steady = np.array([[-1.0], [0.2], [0.4], [1.0]]).repeat(3, axis=1)
    assert list(aggregate(steady).values()) == [pytest.approx(0.3)] * 3
    steady[1] = 0, 0.2, 0.4  # All three alike has the chance 1/27, so it is inside 99%.
    assert list(aggregate(steady).values()) == pytest.approx([0.3, 0.2, 0.4])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("ppo", "PadTWDP"), "did you mean 'PadTWDPP'"),
        (("ppo", []), "a task is"),
        (("poo",), "did you mean 'ppo'"),
        (("ppo", None, 0), "seeds is 0"),
        (("ppo", None, 3, 0), "steps is 0"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        dpp_gym.benchmark(*arguments)


def test_a_function_is_run_again_and_plays_with_the_actions_that_it_learned_with():
    def learn(task_id, steps, seed):
        (env := gymnasium.make(task_id, actions="discrete")).reset()
        env.step(action := int(Path("action").read_text()))
        return lambda seen: action

    scores = [
        write("action", text) and dpp_gym.benchmark(learn, "padtwdpp", 1, jobs=1)["score"]["mean"]
        for text in "20"
    ]
    assert scores == [pytest.approx(0.99, abs=0.01), 0]
