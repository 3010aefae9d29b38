"""The tasks, and the scores of learners on them."""

import json
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import ROOT, game_of, measured, numerical_error, slow_but, wait_for, write
from scipy.stats import trim_mean
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.env_util import make_vec_env

import dpp_gym
from dpp_gym import TASKS, cli
from dpp_gym.engine.usage import Usage, counted_in
from dpp_gym.players.finding import find_agent
from dpp_gym.players.guessing import holds_the_solvers
from dpp_gym.studies.benchmark import learners, scores, words, yardsticks
from dpp_gym.studies.benchmark.keeping import as_policy

pytestmark = pytest.mark.usefixtures("thrifty")

PAD = "dpp_gym/PadTWDPP-v0"
LEARNER = """
import asyncio, gymnasium, dpp_gym

def learn(task_id, steps, seed):
    envs = gymnasium.make_vec(task_id, 2)
    envs.reset(seed=seed)
    for _ in range(steps // 2 + seed):
        envs.step(envs.action_space.sample())
    if "Cliff" in task_id:
        raise (KeyError if seed else asyncio.CancelledError)("no luck")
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


def test_a_task_takes_the_squashed_reward_and_gymnasiums_own_render_modes():
    plain = gymnasium.make("dpp_gym/BurnWDPP-v0")
    squashed = gymnasium.make("dpp_gym/BurnWDPP-v0", reward="squashed", render_mode="ansi_list")
    for env in (plain, squashed):
        env.reset(seed=0)
    gain, reward = (env.step((0, 0, 4))[1] for env in (plain, squashed))
    assert reward == pytest.approx(-np.log(1 - gain))
    assert gain < 0
    assert len(squashed.render()) == 2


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
    assert [(run["steps"], run["uses_solver"]) for run in result["runs"]] == [(0, False), (0, True)]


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
    assert (fails["scores"], "CancelledError: no luck" in fails["error"]) == ([-1, -1], True)
    assert "KeyError: 'no luck' (mine.py" in result["runs"][-1]["error"]
    said = " ".join(capsys.readouterr().out.split())
    assert "1 of the 4 runs took more" in said
    assert "on only 2 of the 10 tasks (PadTWDPP, CliffTWDPP)" in said
    assert "99%" not in said
    assert "There is no interval" in said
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


def test_the_score_is_the_mean_of_the_middle_half_and_its_interval_narrows_with_seeds():
    steady = np.array([[-1.0], [0.2], [0.4], [1.0]])
    two, five, fifty = (scores.aggregate(steady.repeat(seeds, axis=1)) for seeds in (2, 5, 50))
    assert [each["mean"] for each in (two, five, fifty)] == pytest.approx([0.3] * 3)
    assert (two["low"], two["high"], scores.has_interval(two)) == (-1, 1, False)
    assert five["low"] < 0.2 < fifty["low"] < 0.3 < fifty["high"] < 0.4 < five["high"]


def simulated_scores(kind, usual, risk, dice, seeds):
    noise, luck = dice.normal(size=(len(usual), seeds)), dice.random((len(usual), seeds))
    by_kind = {
        "normal": usual + 0.2 * noise,
        "all or nothing": 1.0 * (luck < 2 * risk),
        "some fail": np.where(luck < risk, -1, usual + 0.02 * noise),
        "skewed": 1 + (0.6 * risk + 0.05) * np.log(luck),
    }
    return by_kind[kind].clip(-1, 1)


@pytest.mark.parametrize("kind", slow_but([2], ["normal", "all or nothing", "some fail", "skewed"]))
@pytest.mark.parametrize(("tasks", "seeds"), slow_but([0], [(10, 5), (10, 3), (3, 5), (1, 20)]))
def test_the_interval_covers_simulated_scores(kind, tasks, seeds, monkeypatch):
    monkeypatch.setattr(scores, "_DRAWS", 1000)
    dice, covered = np.random.default_rng(0), []
    for _ in range(400):
        learner = kind, dice.uniform(-0.2, 1, (tasks, 1)), dice.uniform(0, 0.5, (tasks, 1)), dice
        true = trim_mean(simulated_scores(*learner, 1000), 0.25, axis=None)
        if scores.has_interval(found := scores.aggregate(simulated_scores(*learner, seeds))):
            covered.append(found["low"] - 1e-9 <= true <= found["high"] + 1e-9)
    print(kind, tasks, seeds, len(covered), np.mean(covered))
    assert np.mean(covered) >= 0.97  # Four standard errors below 99%


def test_a_generator_gets_a_curve_for_free_and_its_last_agent_counts():
    def learn(task_id, steps, seed):
        (env := gymnasium.make(task_id, reward="squashed")).reset(seed=seed)
        for agent in ("honest", "padder"):
            for _ in range(steps // 2):
                env.step((0, 0, 0))
            assert (yield agent) is None

    result = dpp_gym.benchmark(learn, "PadTWDPP", seeds=1, steps=20, jobs=1)
    (run,) = result["runs"]
    assert run["curve"] == [{"steps": 10, "score": 0}, {"steps": 20, "score": run["score"]}]
    assert (run["score"] > 0.9, run["over_budget"], run["uses_solver"]) == (True, False, False)
    assert "agent that was yielded" in Path(result["out"], "report.html").read_text()


def test_steps_in_any_environment_or_as_a_stand_in_count_and_the_solver_is_noticed():
    market = {"mechanism": "udpp", "demand": 7, "capacity": 10, "horizon": 50}
    with counted_in(Usage()) as parallel:
        (env := dpp_gym.parallel_env([1], **market)).reset()
        for _ in range(30):
            env.step({"miner_0": (0, 0, 0)})
    with counted_in(Usage()) as simulated:
        dpp_gym.simulate(other_miners="padder", episodes=1, **market)
    with counted_in(Usage()) as valued:
        (env := gymnasium.make("dpp_gym/Miner-v0", myopic=True, **market)).reset()
        env.unwrapped.action_values()
    with counted_in(Usage()) as loaded:
        dpp_gym.load_agent("optimal", myopic=True, **market)
    assert (parallel.steps, parallel.uses_solver, simulated.steps >= 50) == (30, False, True)
    assert parallel.actions == "menu"
    assert (valued.uses_solver, loaded.uses_solver) == (True, True)


def test_the_solvers_agent_is_noticed_inside_another():
    best = dpp_gym.load_agent("optimal", myopic=True)
    assert holds_the_solvers(find_agent(lambda seen: best.predict(seen)[0]))
    assert not holds_the_solvers(find_agent(lambda seen: (0, 0, 0)))


@pytest.mark.parametrize(("algorithm", "actions"), [(A2C, "menu"), (DQN, "discrete")])
def test_a_plain_model_is_kept_as_a_policy_that_acts_the_same(algorithm, actions):
    market = {"mechanism": "twdpp", "demand": "slack", "horizon": 100, "actions": actions}
    model = algorithm("MlpPolicy", gymnasium.make("dpp_gym/Miner-v0", **market), seed=0)
    as_policy(find_agent(model), game_of(**market)).save(Path("kept.npz"))
    assert measured("kept.npz", 8, **market) == measured(model, 8, **market)
    assert as_policy(find_agent(lambda seen: 0), game_of(**market)) is None


@pytest.mark.parametrize("name", slow_but([0], ["constant", "trainer", "ppo-squashed"]))
def test_a_built_in_learner_keeps_to_its_budget_and_finds_the_padding(name):
    with counted_in(Usage()) as used:
        learned = learners.LEARNERS[name](PAD, 7000, 0)
        *_, agent = learned if name == "trainer" else [learned]
    assert (6000 < used.steps <= 7000, used.uses_solver) == (True, False)
    assert measured(agent, 8, **TASKS[PAD].settings).mean > 0.9 * TASKS[PAD].optimum


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "stored"), [("constant", yardsticks.CONSTANT), ("greedy", yardsticks.GREEDY)]
)
def test_the_stored_yardsticks_are_the_learners_scores(name, stored):
    result = dpp_gym.benchmark(name, seeds=5, steps=yardsticks.BUDGET)
    found = {words.name_of(task["id"]): np.mean(task["scores"]) for task in result["tasks"]}
    assert found == pytest.approx(stored, abs=0.02)  # Rounding, here and on another processor
    assert {task["uses_solver"] for task in result["tasks"]} == {name == "greedy"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("ppo", "PadTWDP"), "did you mean 'PadTWDPP'"),
        (("greedy", "BidWDPP"), "a miner's, for the learner greedy"),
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


def test_solving_is_noticed_and_says_nothing_of_the_learners_actions():
    with counted_in(Usage()) as used:
        dpp_gym.solve(mechanism="udpp", demand=7, capacity=10, role="miner", horizon=20, episodes=8)
    assert (used.uses_solver, used.actions) == (True, None)


def test_an_agent_that_asks_the_solver_only_in_play_is_marked():
    def learn(task_id, steps, seed):
        class Late:
            asked = False

            def predict(self, seen, *_, **__):
                Late.asked = Late.asked or bool(dpp_gym.load_agent("optimal", myopic=True))
                return np.zeros(np.shape(seen)[:-1], int), None

        return Late()

    with pytest.warns(UserWarning, match="took the solver's"):
        (run,) = dpp_gym.benchmark(learn, "BidWDPP", seeds=1, jobs=1)["runs"]
    assert (run["uses_solver"], run["error"]) == (True, None)
