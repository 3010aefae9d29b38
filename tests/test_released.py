"""What was released keeps working, and what it stored keeps opening."""

import csv
import json
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import surface
from gymnasium.envs.registration import EnvSpec
from helpers import ROOT, game_of, write
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import dpp_gym
from dpp_gym.players.policy import FORMATS
from dpp_gym.studies.sweep.cells import method_of

pytestmark = pytest.mark.usefixtures("thrifty")

RELEASED = json.loads((ROOT / "tests" / "stored" / "surface.json").read_text())
SHARED, OWN = ROOT.parent / "shared" / "released", ROOT / "tests" / "stored" / "c724105"


def stored_by(release):
    if not (SHARED / release).is_dir():
        pytest.skip("the files that the release stored, in ../shared/released, are absent")
    return SHARED / release


@pytest.fixture
def stored():
    return stored_by("4c6d28d")


def kind_of(folder):
    if (folder / "model.zip").exists():
        return "model"
    document = json.loads((folder / "results.json").read_text())
    return next(key for key in ("probes", "cells", "trials", "runs") if key in document)


def samples(kind):
    """Every folder of that kind that a release stored. Those in ../shared are large, and slow."""
    folders = [each for each in (*OWN.iterdir(), *SHARED.glob("*/*")) if each.is_dir()]
    return [
        pytest.param(
            folder,
            id="-".join(folder.parts[-3:]),
            marks=[] if folder.parent == OWN else [pytest.mark.slow],
        )
        for folder in sorted(folders)
        if kind_of(folder) == kind
    ]


def laid_out(run):
    """A copy of a stored sweep or design in `out`. Returns the content of its cells."""
    shutil.copytree(run, "out", copy_function=shutil.copyfile)
    for folder in ("out", "out/cells"):
        Path(folder).chmod(0o755)
    return {path: path.read_bytes() for path in Path("out/cells").iterdir()}


@pytest.mark.parametrize("kind", ["names", "flags", "spaces"])
def test_released_names_flags_and_spaces_remain(kind):
    assert set(RELEASED[kind]) - set(getattr(surface, kind)()) == set()


@pytest.mark.parametrize("everything", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_released_keys_remain(everything):
    for command, paths in surface.keys(everything).items():
        assert set(RELEASED["keys"][command]) - set(paths) == set(), command


@pytest.mark.parametrize("folder", samples("probes"))
def test_a_released_policy_earns_what_it_did(folder):
    probes = json.loads((folder / "results.json").read_text())["probes"]
    for policy in dict.fromkeys(probe["policy"] for probe in probes):
        its_probes = [probe for probe in probes if probe["policy"] == policy]
        audit = {name: its_probes[0]["settings"][name] for name in ("seed", "episodes")}
        again = dpp_gym.evaluate(folder / policy, skip_solver=True, **audit)["probes"]
        for then, now in zip(its_probes, again, strict=True):
            # A network may round otherwise.
            assert now["gain"]["mean"] == pytest.approx(then["gain"]["mean"], rel=1e-3)
            assert now["allow"] == then["allow"]


@pytest.mark.parametrize(
    ("settings", "method"),
    [
        ({"role": "bidder"}, 3),
        ({"role": "repeat-bidder", "bids": 2}, 3),
        ({"skip_solver": True}, 1),
        ({}, 5),
        ({"patience": 1}, 5),
    ],
    ids=["proved", "not covered", "played alone", "estimated", "played longer"],
)
def test_only_a_cell_that_could_change_loses_the_key_that_it_was_stored_under(settings, method):
    game = game_of(mechanism="udpp", demand=20, capacity=10, **settings)
    assert method_of(game, "baselines") == method


def test_the_tests_hold_a_policy_of_each_format():
    files = OWN.parent.rglob("*.npz")
    assert {json.loads(str(np.load(path)["about"]))["format"] for path in files} == set(FORMATS)


def test_a_stored_mixed_policy_draws_as_it_did():
    agent = dpp_gym.load_agent(OWN.parent / "policy-format-3.npz")
    assert agent.predict(np.eye(6)[:3])[0].tolist() == [[1, 0, 7], [1, 3, 7], [0, 2, 8]]


@pytest.mark.parametrize("folder", samples("cells"))
def test_a_released_sweep_opens_with_all_its_cells(folder):
    cells, then = laid_out(folder), json.loads((folder / "results.json").read_text())
    now = dpp_gym.sweep(folder.with_suffix(".toml"), out="out", jobs=1)
    assert [cell["point"] for cell in now["cells"]] == [cell["point"] for cell in then["cells"]]
    assert now["failed"] == 0
    assert all(path.read_bytes() == content for path, content in cells.items())
    if folder.parent.name == "c724105":
        # That release estimated each optimum, or left it unsolved because the rule has memory.
        assert now["computed"] == len(then["cells"])
        for old, new in zip(then["cells"], now["cells"], strict=True):
            assert new["optimal_gain"] is not None
            assert old["overall"] in (new["overall"], "unknown")


@pytest.mark.parametrize("folder", samples("trials"))
def test_a_released_design_opens_with_all_its_trials(folder):
    cells, then = laid_out(folder), json.loads((folder / "results.json").read_text())
    now = dpp_gym.design(folder.with_suffix(".toml"), out="out", jobs=1)
    assert (now["failed"], len(now["trials"])) == (0, len(then["trials"]))
    assert all(path.read_bytes() == content for path, content in cells.items())
    if folder.parent.name == "c724105":
        assert now["best"]["settings"] == then["best"]["settings"]


@pytest.mark.parametrize("folder", samples("runs"))
def test_a_released_benchmark_resumes_to_the_same_scores(folder):
    laid_out(folder)
    then = json.loads((folder / "results.json").read_text())
    shutil.copyfile(folder.parent / then["learner"], then["learner"])
    tasks, seeds = [task["id"] for task in then["tasks"]], len(then["tasks"][0]["scores"])
    now = dpp_gym.benchmark(then["learner"], tasks, seeds, then["budget"], out="out", jobs=1)
    assert (now["computed"], now["score"]["mean"]) == (0, then["score"]["mean"])
    assert all(
        old.items() <= new.items() for old, new in zip(then["runs"], now["runs"], strict=True)
    )


def test_the_first_releases_sweep_resumes_whole_and_gains_the_new_words(stored):
    cells = laid_out(stored / "sweep")
    then = json.loads(Path("out/results.json").read_text())
    columns = next(csv.reader(Path("out/cells.csv").read_text().splitlines()))

    now = dpp_gym.sweep(stored / "sweep.toml", out="out")
    assert now["computed"] == 0
    assert {path: path.read_bytes() for path in Path("out/cells").iterdir()} == cells
    for old, new in zip(then["cells"], now["cells"], strict=True):
        assert old.items() <= new.items()
        assert new["overall"] == ("exploitable" if old["verdict"] == "profitable" else "unknown")
    assert set(columns) <= set(next(csv.reader(Path("out/cells.csv").read_text().splitlines())))

    grid = (stored / "sweep.toml").read_text()
    afresh = dpp_gym.sweep(write("again.toml", grid), jobs=1)["cells"]
    for old, new in zip(then["cells"], afresh, strict=True):
        assert new["gain"] == pytest.approx(old["gain"])


@pytest.mark.slow
def test_cells_whose_words_could_change_are_computed_again():
    release = stored_by("b320c9f")
    laid_out(release / "sweep")
    now = dpp_gym.sweep(release / "sweep.toml", out="out", jobs=1)
    assert now["computed"] == 4
    # The release called the first of these exploitable.
    assert [cell["overall"] for cell in now["cells"][:2]] == ["robust", "exploitable"]


@pytest.mark.parametrize("folder", samples("model"))
def test_a_released_model_and_spec_open(folder):
    about = json.loads((folder / "about.json").read_text())
    env = VecNormalize.load(folder / "normalize.pkl", dpp_gym.make_sb3_env(1, **about["market"]))
    model = PPO.load(folder / "model.zip", env)
    audit = about["market"] | {"episodes": about["episodes"]}
    (probe,) = dpp_gym.evaluate(model, skip_solver=True, **audit)["probes"]
    assert (probe["gain"]["mean"], probe["notes"]) == (pytest.approx(about["gain"]), [])
    single = gymnasium.make(EnvSpec.from_json((folder / "spec.json").read_text()))
    assert single.observation_space == model.observation_space
