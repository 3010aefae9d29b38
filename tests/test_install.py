"""Installs into a scratch folder, and borrows the dependencies of the running environment."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import venv
from importlib import metadata
from pathlib import Path

import pytest
from helpers import ROOT
from packaging.requirements import Requirement


def run(*command, **options):
    return subprocess.check_output([*map(str, command)], text=True, **options)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_trains_outside_the_checkout(source, tmp_path):
    if not shutil.which("git") or not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    pip = sys.executable, "-m", "pip", "--quiet"
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run("git", "clone", "--quiet", ROOT, "clone")
        run(*pip, "wheel", "--no-deps", "./clone")
        package = next(Path().glob("*.whl"))
    run(*pip, "install", "--no-deps", "--target", "site", package)
    assert {path.name.split("-")[0] for path in Path("site").iterdir()} == {"bin", "dpp_gym"}

    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    where = run(sys.executable, "-c", "import dpp_gym; print(dpp_gym.__file__)", env=environment)
    assert Path(where.strip()).is_relative_to(tmp_path)
    flags = ["--mechanism=wdpp", "--role=bidder", "--steps=30000", "--episodes=16", "--json"]
    (probe,) = json.loads(run("site/bin/dpp-gym", "train", *flags, env=environment))["probes"]
    assert probe["baselines"]["overbidder"]["low"] > 0
    assert len(list(Path("runs").glob("*/report.html"))) == 1


def needed(requirements):
    """The installed distributions behind these requirements, with no extras."""
    found, waiting = {}, list(requirements)
    while waiting:
        wanted = Requirement(waiting.pop())
        if wanted.name not in found and (
            not wanted.marker or wanted.marker.evaluate({"extra": ""})
        ):
            found[wanted.name] = metadata.distribution(wanted.name)
            waiting += found[wanted.name].requires or []
    return found.values()


@pytest.mark.skipif(os.name != "posix", reason="links packages into a POSIX layout")
def test_a_command_with_workers_exits_with_no_extras_and_an_empty_path():
    venv.create("bare", symlinks=True)
    (site,) = Path("bare").glob("lib/*/site-packages")
    (site / "checkout.pth").write_text(str(ROOT))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    links = {
        file.parts[0]: package.locate_file(file.parts[0])
        for package in needed(project["dependencies"])
        for file in package.files
    }
    for name in links.keys() - {"..", "__pycache__"}:
        (site / name).symlink_to(links[name])
    assert not (site / "distributed").exists()

    command = "bare/bin/python -m dpp_gym evaluate --agent=padder --jobs=2 --episodes=8 --json"
    printed = run(*command.split(), "--skip-solver", env=os.environ | {"PATH": ""}, timeout=300)
    assert len(json.loads(printed)["probes"]) == 2


@pytest.mark.slow
def test_the_environments_work_with_the_lowest_versions_that_are_allowed(tmp_path):
    """PyTorch stays as it is installed: another build of it is a download of several GB."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = [*project["dependencies"], *project["optional-dependencies"]["pettingzoo"]]
    lowest = {
        each.name: bound.version
        for each in map(Requirement, wanted)
        for bound in each.specifier
        if bound.operator == ">=" and each.name != "torch"
    }
    pins = [f"{name}=={version}" for name, version in lowest.items()]
    run(sys.executable, "-m", "pip", "--quiet", "install", "--no-deps", "--target", "site", *pins)
    environment = os.environ | {"PYTHONPATH": f"{tmp_path / 'site'}{os.pathsep}{ROOT}"}
    code = "import gymnasium; print(gymnasium.__version__)"
    assert run(sys.executable, "-c", code, env=environment).startswith(lowest["gymnasium"])
    run(sys.executable, "-m", "pytest", "-q", "-n0", "tests/envs", env=environment, cwd=ROOT)
