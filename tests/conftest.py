import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Tests run in a process for each core, so a library's own threads would only get in the way.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],  # The first example may compile the engine.
)
settings.load_profile("seeded")


@pytest.fixture
def real_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real mainnet files in ../shared/data are absent")
    return folder


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def without_signs_of_life(monkeypatch):
    """Or what a command prints would depend on how fast the machine is."""
    monkeypatch.setattr("dpp_gym.report.clock._SECONDS_A_LINE", 1e6)


@pytest.fixture(autouse=True)
def with_a_short_surge(request, monkeypatch):
    """Every `simulate` plays a surge, and few tests look at it."""
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr("dpp_gym.audit.surge._BIDS", 2_000_000)


@pytest.fixture
def thrifty(request, monkeypatch):
    """Small samples and short searches, for quick tests that do not hang on their precision."""
    if not request.node.get_closest_marker("slow"):
        from dpp_gym.audit import budget  # NumPy must load after OMP_NUM_THREADS is set.

        affordable = budget.affordable
        monkeypatch.setattr(
            budget,
            "affordable",
            lambda game, seconds, plans=False: affordable(game, seconds / 5, plans),
        )
        monkeypatch.setattr("dpp_gym.solver.replicates._POOLS", 20)
        monkeypatch.setattr("dpp_gym.solver.equilibrium._QUIET_ROUNDS", 10)
        monkeypatch.setattr("dpp_gym.solver.equilibrium._ROUNDS", 30)
