"""Installs into a scratch folder, and borrows the dependencies of the running environment."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

pytestmark = pytest.mark.slow


def run(*command, **options):
    return subprocess.check_output([*map(str, command)], text=True, **options)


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
