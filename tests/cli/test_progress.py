"""What a command says while it works."""

import io
import os
import re
import subprocess
import sys
import time

import psutil
import pytest
from helpers import QUICK, game_of

import dpp_gym
from dpp_gym.audit.evidence import Evidence
from dpp_gym.report import clock, progress, steps
from dpp_gym.settings import AuditSettings
from dpp_gym.studies.plan import all_games
from dpp_gym.studies.runs import order_of_work

pytestmark = pytest.mark.usefixtures("thrifty")


def wait_for_lines(log, count):
    while log.getvalue().count("\n") < count:
        time.sleep(0.01)


@pytest.fixture
def log(monkeypatch):
    monkeypatch.setattr(clock, "_SECONDS_A_LINE", 0.01)
    return io.StringIO()


def test_a_terminal_gets_a_clock_while_no_bars_show(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(clock, "_QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    with clock.running("simulate"):
        while not terminal.getvalue():
            time.sleep(0.01)
    assert terminal.getvalue().startswith("simulate: ")
    assert terminal.getvalue().endswith("\r\x1b[K")  # It leaves nothing behind.


def test_a_log_gets_signs_of_life_only_until_it_gets_progress(log, monkeypatch):
    monkeypatch.setattr("sys.stderr", log)
    with clock.running("solve"):
        wait_for_lines(log, 1)
        with progress.Bars(["done", "first", "second", "waiting"], shown=True) as bars:
            bars.finish(0)
            bars.update(1, 0.1, "solving")
            bars.update(2, 0.5)
            wait_for_lines(log, log.getvalue().count("\n") + 4)
    before, _, after = log.getvalue().partition("finished 1/4")
    assert re.match(r"solve: still working after \d+ s\n", before)
    assert "still working" not in after
    assert after.splitlines()[-1] == "first, solving: 10%; second: 50%"


def test_a_logs_lines_get_rarer(monkeypatch):
    monkeypatch.setattr(clock, "_SECONDS_A_LINE", 10)
    assert [clock.seconds_between_lines(seconds) for seconds in (0, 4000)] == [10, 1000]


def test_an_audit_says_which_step_it_is_in_and_how_far():
    heard = {}
    evidence = Evidence(game_of(mechanism="twdpp", demand=7, capacity=10, horizon=100))
    with steps.reported_to(lambda part, step: heard.setdefault(step, []).append(part)):
        assert evidence.optimum.gain > 0
    assert list(heard) == ["solving", "playing optimal"]
    for parts in heard.values():
        assert parts == sorted(parts)
        assert 0.5 < parts[-1] <= 1


def test_a_long_burn_in_is_announced_before_any_play_with_the_flag_that_shortens_it():
    slow = {"mechanism": "udpp", "role": "miner", "alpha": 0.0003, "demand": 6, "capacity": 3}
    with pytest.warns(UserWarning, match=r"burn-in of 66,667 blocks.*--burn-in"):
        all_games(AuditSettings(**slow))
    assert dpp_gym.evaluate("honest", burn_in=10, **slow | QUICK)["probes"][0]["burn_in"] == 10


def test_workers_begin_with_different_roles_and_then_take_the_dearest_tasks():
    three = [{"allow": "select"}, {}, {"role": "bidder"}]
    players = [game_of(demand=4, **each).player for each in three] * 2
    assert order_of_work(players) == [1, 2, 4, 0, 3, 5]


@pytest.mark.skipif(os.name != "posix", reason="calls the C library")
def test_a_worker_is_killed_when_its_parent_has_died_even_while_it_holds_the_interpreters_lock():
    parent = subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE)
    code = (
        "import ctypes; from dpp_gym.studies.processes import _prepare_worker; "
        f"print(); _prepare_worker({parent.pid}); ctypes.PyDLL(None).sleep(100)"
    )
    with subprocess.Popen([sys.executable, "-u", "-c", code], stdout=subprocess.PIPE) as worker:
        worker.stdout.readline()
        assert psutil.Process(worker.pid).ppid() == os.getpid()
        assert worker.poll() is None
        parent.kill()
        parent.communicate()
        assert worker.wait(timeout=50) != 0
