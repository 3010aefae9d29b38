import contextlib
import json
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from dpp_gym import cli
from dpp_gym.audit.gain import gain_of
from dpp_gym.audit.play import play
from dpp_gym.engine.arrays import cast_of
from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.players.finding import find_agent
from dpp_gym.players.games import with_plugins
from dpp_gym.players.opponents import new_batch
from dpp_gym.settings import LearnSettings
from dpp_gym.studies.design.spec import DesignSpec
from dpp_gym.studies.sweep.grid import Grid
from dpp_gym.studies.sweep.toml_file import TomlFile

ROOT = Path(__file__).parents[1]
QUICK = {"episodes": 8, "horizon": 100, "skip_solver": True}


def slow_but(quick, cases):
    """A test's cases, of which only those at the `quick` positions run by default."""
    rows = [case if isinstance(case, tuple) else (case,) for case in cases]
    return [
        pytest.param(*row, marks=[] if position in quick else [pytest.mark.slow])
        for position, row in enumerate(rows)
    ]


def game_of(**settings):
    return Game(with_plugins(LearnSettings(**{"role": "miner"} | settings)))


def started(lanes=1, seed=0, cast=None, sparing=False, **settings):
    """Unless it is `sparing`, bidders below the price get values too, for a test to read."""
    game = game_of(**settings)
    cast = (cast or cast_of(game))._replace(values_every_bidder=not sparing)
    batch = new_batch(game, lanes, cast)
    batch.seed(lane_keys(seed, Use.ENVIRONMENT, lanes))
    batch.reset()
    return batch


def pool_of(batch):
    return batch.state.pool.values[0, : batch.lanes["bidders"][0]].tolist()


def step(batch, action):
    batch.step(np.tile(np.asarray(action, dtype=float), (batch.size, 1)))


def measured(agent, episodes=128, seed=0, **settings):
    game = (agent := find_agent(agent)).playing(game_of(**settings))
    return gain_of(game, play(game, agent, seed, episodes).episodes)


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return name


def json_of(capsys, *arguments):
    assert cli.main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def wait_for(condition, process):
    while process.poll() is None and not condition():
        time.sleep(0.01)


@contextlib.contextmanager
def dask_cluster():
    """A scheduler and two workers on 127.0.0.1, each in an empty folder of its own."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    worker = ["dask_worker", f"tcp://127.0.0.1:{port}", "--nthreads=1", "--no-nanny"]
    processes = []
    try:
        for number, (program, *flags) in enumerate(
            [["dask_scheduler", f"--port={port}"], worker, worker]
        ):
            Path(f"node-{number}").mkdir()
            command = [sys.executable, "-m", f"distributed.cli.{program}", *flags, *local]
            processes.append(
                subprocess.Popen(command, cwd=f"node-{number}", stderr=subprocess.DEVNULL)
            )
        yield f"tcp://127.0.0.1:{port}", processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def assert_play_earns_it(solution, episodes, **settings):
    played = measured(solution.agent, episodes, actions=solution.agent.actions, **settings)
    assert (
        played.low - solution.numerical_error
        <= solution.gain
        <= played.high + solution.numerical_error
    )


def numerical_error(probe):
    """A result's error, without the bounds on what strategies other than the solver's may add."""
    parts = probe["solver"]["error_parts"]
    return probe["solver"]["error"] - parts.get("window", 0) - parts.get("lookahead", 0)


def grid_in(path):
    return Grid(TomlFile(path, "sweep", None))


def spec_in(path):
    return DesignSpec(TomlFile(path, "design", None))
