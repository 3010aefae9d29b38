"""What was released keeps working, and what it stored keeps opening."""

import csv
import json
import shutil
from pathlib import Path

import pytest
import surface
from helpers import ROOT, write

import dpp_gym

RELEASED = json.loads((ROOT / "tests" / "stored" / "surface.json").read_text())


@pytest.fixture
def stored():
    folder = ROOT.parent / "shared" / "released" / "4c6d28d"
    if not folder.is_dir():
        pytest.skip("the files that the release stored, in ../shared/released, are absent")
    return folder


@pytest.mark.parametrize("kind", ["names", "flags", "spaces"])
def test_released_names_flags_and_spaces_remain(kind):
    assert set(RELEASED[kind]) - set(getattr(surface, kind)()) == set()


@pytest.mark.parametrize("everything", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_released_keys_remain(everything):
    for command, paths in surface.keys(everything).items():
        assert set(RELEASED["keys"][command]) - set(paths) == set(), command


@pytest.mark.parametrize("number", range(6))
def test_a_released_policy_earns_exactly_what_it_did(stored, number):
    then = json.loads((stored / "run" / "results.json").read_text())["probes"][number]
    audit = {name: then["settings"][name] for name in ("seed", "episodes")}
    (now,) = dpp_gym.evaluate(stored / "run" / then["policy"], skip_solver=True, **audit)["probes"]
    assert now["gain"] == pytest.approx(then["gain"], rel=1e-3)  # A network may round otherwise.
    assert now["allow"] == then["allow"]


def test_a_released_sweep_resumes_whole(stored):
    shutil.copytree(stored / "sweep", "out", copy_function=shutil.copyfile)
    for folder in ("out", "out/cells"):
        Path(folder).chmod(0o755)
    cells = {path: path.read_bytes() for path in Path("out/cells").iterdir()}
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
