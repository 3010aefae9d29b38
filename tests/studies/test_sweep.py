import csv
import json
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from helpers import ROOT, dask_cluster, grid_in, slow_but, spec_in, wait_for, write

import dpp_gym
from dpp_gym import cli
from dpp_gym.report import storage
from dpp_gym.studies.sweep.cells import answer
from dpp_gym.studies.sweep.thresholds import SweepLine

SMALL = "capacity = 5\nhorizon = 200\nepisodes = 16\nrefine = 0\n"
FILES = {
    "rule.py": "def next_price(price, bids, capacity):\n    return price * (0.9 + len(bids) / 25)",
    "helper.py": "import pathlib\nPAD = int(pathlib.Path(__file__).with_name('pad').read_text())",
    "pad": "2",
    "mine.py": "import helper\ndef agent(observation):\n    return 0, 0, helper.PAD",
    "values.txt": "10\n20\n30\n45\n",
}
MIXED = (
    SMALL
    + """
mechanism = ["twdpp", "rule.py"]
values = "values.txt"
demand = 4
allow = "pad"
share = [0.2, 0.6]
agent = ["optimal", "mine.py"]
"""
)
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def lay_out(folder, grid=MIXED):
    folder.mkdir(exist_ok=True)
    for name, text in (FILES | {"grid.toml": grid}).items():
        write(folder / name, text)
    return folder / "grid.toml"


def numbers(document):
    return document["cells"], document["thresholds"]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    document = dpp_gym.sweep(lay_out(folder), out=folder / "out", jobs=1)
    assert (document["failed"], document["computed"]) == (0, 8)
    return document


@pytest.mark.parametrize("agent", slow_but([0], ["padder", "optimal"]))
def test_two_processes_give_the_same_numbers_and_only_changed_cells_run_again(agent):
    no_solver = "skip_solver = true\nthresholds = []" if agent == "padder" else ""
    grid = lay_out(Path("grid"), MIXED.replace("optimal", agent) + no_solver)
    undisturbed = dpp_gym.sweep(grid, out="alone", jobs=1)
    assert numbers(dpp_gym.sweep(grid, jobs=2)) == numbers(undisturbed)
    assert dpp_gym.sweep(grid)["computed"] == 0
    next(Path("runs/grid/cells").iterdir()).write_text('{"form')
    repaired = dpp_gym.sweep(grid)
    assert (repaired["computed"], numbers(repaired)) == (1, numbers(undisturbed))


@pytest.mark.parametrize(
    ("name", "changed"),
    [
        ("rule.py", 4),
        ("mine.py", 4),
        ("helper.py", 4),
        ("pad", 4),
        ("values.txt", 8),
        ("grid.toml", 8),
    ],
)
def test_a_changed_file_or_setting_is_never_answered_from_an_old_cell(name, changed):
    grid = lay_out(Path("grid"))
    before = {cell.key for cell in grid_in(grid).cells}
    with Path("grid", name).open("a") as file:
        file.write(
            {"values.txt": "50\n", "pad": "\n", "grid.toml": "delta = 0.9\n"}.get(name, "\nX = 1\n")
        )
    assert len({cell.key for cell in grid_in(grid).cells} - before) == changed


def test_a_failing_cell_does_not_stop_the_rest(capsys):
    write("=raises<i>.py", "agent = lambda observation: 1 / 0")
    write("crashes.py", "import os\nagent = lambda observation: os._exit(3)")
    grid = (
        SMALL + 'demand = 4\nskip_solver = true\nagent = ["=raises<i>.py", "crashes.py", "padder"]'
    )
    assert cli.main(["sweep", write("grid.toml", grid), "--out", "out"]) == 1
    said = capsys.readouterr().out
    assert said.startswith("Worst cell: padder. It is exploitable, with a gain of +")
    assert "2 failed, 1 profitable" in said
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "ZeroDivisionError" in page
    assert "its worker failed" in page
    assert "<i>" not in page
    with Path("out/cells.csv").open() as file:
        assert [row["agent"] for row in csv.DictReader(file)] == [
            "'=raises<i>.py",
            "crashes.py",
            "padder",
        ]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+A1", "@SUM(A1)", " =1", "\t=1", "a;=1"])
def test_text_in_a_csv_cannot_become_a_formula(text):
    cell, number = next(csv.reader(storage.to_csv(["a", "b"], [[text, -1.5]]).splitlines()[1:]))[1:]
    assert not any(
        part.strip()[:1] in ("=", "+", "-", "@") for part in cell.replace("\t", ";").split(";")
    )
    assert number == "-1.5"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("shares = [0.1]", "did you mean 'share'(?!.*NAME)"),
        ("ramp = [0.1]", "'ramp'.*params.NAME"),
        ("share = [0.1, 2]", "share is 2"),
        ("share = []", "list of different ones"),
        ('mechanism = ["wdpp", "nope"]', "mechanism is 'nope'"),
        ('agent = ["ppo", "missing.py"]', "missing.py"),
        ('role = "miner"\nagent = "shader"', "is a bidder"),
        ('thresholds = ["alpha"]', "share, burn"),
        ("share = [0.1", "cannot read"),
        ("share = 1\n[more]\nshare = 1", "twice"),
        (f"seed = {list(range(400))}\ncapacity = {list(range(1, 400))}", "the limit is 100,000"),
    ],
    ids=lambda text: text[:20],
)
def test_the_whole_file_is_checked_first(text, message):
    with pytest.raises(ValueError, match=message):
        dpp_gym.sweep(write("grid.toml", text))
    assert not Path("runs").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(encoding):
    Path("grid.toml").write_bytes("share = [0.1, 0.2]\r\n".encode(encoding))
    assert grid_in(Path("grid.toml")).axes == {"share": [0.1, 0.2]}


def test_a_sweep_does_not_overwrite_another_run():
    dpp_gym.simulate(horizon=5, episodes=1, out="out")
    with pytest.raises(ValueError, match="without another run"):
        dpp_gym.sweep(write("grid.toml", "share = 1"), out="out")


def test_the_examples_are_valid():
    files = set((ROOT / "docs/examples").glob("*.toml"))
    designs = {path for path in files if path.stem.startswith("design_")}
    assert [len(spec_in(path).markets) for path in designs] == [6, 6]
    sizes = {path.stem: len(grid_in(path).cells) for path in files - designs}
    assert sizes == {
        "solver_map": 144,
        "ethereum_turns": 48,
        "headers_verdict": 5,
        "paper_turns": 24,
        "burn_and_learners": 18,
        "many_miners": 6,
        "monad_shares": 12,
        "logos_shares": 12,
    }


@pytest.mark.slow
def test_thresholds_bracket_where_the_solver_crosses_the_tolerance():
    market = {"demand": 4, "capacity": 5, "allow": "pad"}
    grid = "".join(f"{name} = {json.dumps(value)}\n" for name, value in market.items())
    grid += "burn = [0, 0.9]\nepisodes = 8\nhorizon = 50\nrefine = 2"
    (line,) = dpp_gym.sweep(write("grid.toml", grid))["thresholds"]
    assert line["at_most"] - line["above"] == pytest.approx(0.9 / 4)
    pays, stopped = (
        dpp_gym.solve(mechanism="twdpp", burn=line[end], episodes=8, **market)["probes"][0][
            "optimal_gain"
        ]
        for end in ("above", "at_most")
    )
    assert pays > 0.0005 >= stopped


@pytest.mark.slow
def test_a_cell_without_a_solver_is_searched_and_the_summaries_lead_with_overall(capsys):
    grid = SMALL + 'demand = 4\npatience = 1\nallow = "pad"\nagent = ["optimal", "honest"]'
    assert cli.main(["sweep", write("grid.toml", grid), "--out", "out"]) == 0
    assert "2 cells: 2 exploitable." in capsys.readouterr().out
    with Path("out/cells.csv").open() as file:
        searched, honest = rows = list(csv.DictReader(file))
    assert list(rows[0])[2:5] == ["overall", "witness", "verdict"]
    assert (searched["verdict"], float(searched["harm_price"]) > 0) == ("profitable", True)
    assert (honest["verdict"], honest["witness"]) == ("none_found", "holder")


def test_a_threshold_does_not_assume_a_monotone_gain():
    def solved(gain):
        facts = {"agent": "optimal", "optimal_gain": gain, "solver": {"error": 1e-5}}
        return facts | {"settings": {"tolerance": 0.0005}, "gain": {"absolute": False}}

    gains = {0.1: 0, 0.2: 0.01, 0.5: 0, 0.9: 0.02}
    found = SweepLine("share", {}, {share: solved(gain) for share, gain in gains.items()}).summary(
        []
    )
    assert [found[key] for key in ("above", "at_most", "monotone", "crosses_back")] == [
        0.1,
        0.2,
        False,
        True,
    ]


@pytest.mark.slow
def test_the_best_seed_is_chosen_on_other_episodes_than_it_is_measured_on():
    grid = SMALL + 'demand = 4\nagent = "ppo"\nseeds = [1, 2]\nsteps = 40_000\nskip_solver = true'
    (cell,) = dpp_gym.sweep(write("grid.toml", grid))["cells"]
    chosen = cell["candidates"][cell["agent"]]
    assert chosen["mean"] == cell["spread"]["max"] != cell["gain"]["mean"]
    again = dpp_gym.evaluate(Path("runs/grid", cell["policy"]), episodes=16, skip_solver=True)
    assert again["probes"][0]["gain"] == cell["gain"]


def finished_cells(folder="out"):
    return len(list(Path(folder).glob("cells/*.json")))


def started_sweep(*flags):
    command = [sys.executable, "-m", "dpp_gym", "sweep", "grid/grid.toml", "--out=out", "--json"]
    return subprocess.Popen([*command, *flags], stdout=subprocess.PIPE)


@posix
@pytest.mark.slow
def test_a_sweep_that_is_killed_at_random_moments_ends_with_the_same_numbers(undisturbed):
    lay_out(Path("grid"))
    moments = random.Random(0)
    for target in (0, 1, 3, 5):
        process = started_sweep()
        wait_for(lambda target=target: Path("out").exists() and finished_cells() >= target, process)
        time.sleep(moments.uniform(0, 0.3))
        workers = psutil.Process(process.pid).children()
        process.kill()
        assert process.wait() == -signal.SIGKILL
        for worker in psutil.wait_procs(workers, timeout=5)[1]:
            assert worker.status() == psutil.STATUS_ZOMBIE
    document = json.loads(started_sweep().communicate()[0])
    assert numbers(document) == numbers(undisturbed)
    assert document["computed"] <= 3


@pytest.mark.slow
@posix
def test_dask_gives_the_same_numbers_though_it_loses_a_worker_and_the_files(undisturbed):
    lay_out(Path("grid"), MIXED + "thresholds = []")
    with dask_cluster() as (address, workers):
        process = started_sweep("--scheduler", address)
        wait_for(Path("out").exists, process)
        for name in FILES:  # From here on, workers can have these only from the sweep.
            Path("grid", name).unlink()
        wait_for(finished_cells, process)
        workers[0].kill()
        assert finished_cells() < 8
        document = json.loads(process.communicate()[0])
    assert document["cells"] == undisturbed["cells"]


@posix
@pytest.mark.slow
def test_on_dask_an_agent_reads_the_users_files_and_never_the_workers():
    source = "PAD = int(open({!r}).read())\nagent = lambda observation: (0, 0, PAD)"
    Path("code").mkdir()
    write("weights.txt", "2")
    write("bare.py", source.format("weights.txt"))
    write("code/apart.py", source.format("weights.txt"))
    grid = SMALL + 'demand = 4\nskip_solver = true\nagent = ["bare.py", "code/apart.py", "padder"]'
    with dask_cluster() as (address, _):
        write("node-1/weights.txt", "0")  # One worker has an older file, and one has none.
        cells = dpp_gym.sweep(write("grid.toml", grid), scheduler=address)["cells"]
    assert [cell["verdict"] for cell in cells] == ["profitable"] * 3
    assert cells[0]["gain"] == cells[1]["gain"] == cells[2]["gain"]


def test_a_file_named_by_its_absolute_path_must_be_the_same_where_the_cell_runs():
    weights = Path(write("weights.txt", "2")).resolve()
    write("mine.py", f"agent = lambda observation: (0, 0, int(open({str(weights)!r}).read()))")
    (cell,) = grid_in(Path(write("grid.toml", SMALL + 'agent = "mine.py"'))).cells
    write(weights, "0")
    assert "missing or different" in answer(cell, Path.cwd()).error


@pytest.mark.slow
def test_a_threshold_along_whole_numbers_tries_each_once():
    market = {"mechanism": "ethereum", "demand": 40, "capacity": 20, "share": 0.02}
    swept = dpp_gym.sweep(market | {"run_length": [1, 4], "episodes": 8}, out="out", jobs=1)
    (line,) = swept["thresholds"]
    assert (line["setting"], line["above"], line["at_most"]) == ("run_length", 1, 2)
    assert [length for length, _ in line["gains"]] == [1, 2, 4]
    assert "starts to pay between run_length 1 and 2" in Path("out/report.html").read_text()
