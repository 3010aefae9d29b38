import json
import os
import random
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, dask_cluster, game_of, json_of, slow_but, spec_in, wait_for, write
from scipy import stats

import dpp_gym
from dpp_gym import cli
from dpp_gym.solver.solve import solve_roughly
from dpp_gym.studies.design import references

SMALL = "capacity = 10\nhorizon = 150\nepisodes = 16\n"
FIXED_PRICE = "def next_price(price, bids, capacity, level=30.0):\n    return level\n"
TOY = (
    SMALL
    + """
mechanism = "toy.py"
trials = 24
[search]
level = [20, 180]
[[markets]]
demand = 20
[[unseen]]
demand = 5
"""
)
# From a level of 70 on, one kind of fake bid lifts the next price.
WITH_A_HOLE = """
def next_price(price, bids, capacity, level=90.0):
    for bid in bids:
        if level > 70 and {low} <= bid / price <= {high}:
            return 1.3 * level
    return level
"""
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def lay_out(folder=Path(), design=TOY, rule=FIXED_PRICE):
    write(folder / "toy.py", rule)
    return write(folder / "toy.toml", design)


def findings(document):
    return {key: document[key] for key in ("best", "frontier", "trials", "unseen", "references")}


@pytest.fixture
def _no_references(monkeypatch):
    """They take as long as a small search."""
    monkeypatch.setattr(references, "_KNOWN", {})


quick = pytest.mark.usefixtures("_no_references")


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    return dpp_gym.design(lay_out(folder), out=folder / "out", jobs=1)


def test_it_finds_the_fixed_price_with_the_most_welfare(undisturbed):
    def welfare(price):
        counts = np.arange(21)
        served = stats.binom.pmf(counts, 20, 1 - price / 200) @ np.minimum(counts, 10)
        return served * (price + 200) / 2

    best = undisturbed["best"]
    # Eight short episodes tell welfare to about half a percent, on the same draws for all trials.
    assert welfare(best["settings"]["params"]["level"]) > 0.995 * max(map(welfare, range(200)))
    assert (best["certified"], best["worst_gain"] < 1e-6, undisturbed["nearest"]) == (
        True,
        True,
        None,
    )
    assert best["markets"][0]["bidder"]["overall"] == "robust"
    assert [each["market"] for each in undisturbed["unseen"]["markets"]] == [{"demand": 5}]
    assert list(undisturbed["references"]) == ["wdpp", "udpp", "twdpp", "ethereum"]


def test_no_rule_on_the_frontier_is_beaten_on_both_counts(undisturbed):
    frontier = undisturbed["frontier"]
    assert frontier[0] == undisturbed["best"]
    assert len(frontier) > 2
    for key in ("welfare_ratio", "off_chain_gain"):
        assert (np.diff([rule[key] for rule in frontier]) < 0).all()


def test_the_winners_command_runs_the_winner(undisturbed, capsys):
    (command,) = undisturbed["commands"]
    miner, bidder = json_of(capsys, *shlex.split(command)[1:])["probes"]
    assert miner["settings"]["params"] == undisturbed["best"]["settings"]["params"]
    assert (miner["overall"], bidder["overall"]) == ("robust", "robust")
    assert "solve --mechanism" in Path(undisturbed["out"], "report.html").read_text("utf-8")


@quick
@pytest.mark.slow
@pytest.mark.parametrize(("low", "high"), [(3.300, 3.302), (2.0, 2.0)], ids=["narrow", "exact"])
def test_an_exploit_that_the_rough_solve_misses_is_not_certified(low, high):
    """The full solve sees the first hole. Only play can find the second."""
    design = f'{SMALL}mechanism = "toy.py"\ndemand = 20\ntrials = 8\nunseen = []\n'
    file = lay_out(
        design=design + "[search]\nlevel = [40, 95]", rule=WITH_A_HOLE.format(low=low, high=high)
    )
    game = game_of(mechanism="toy.py", capacity=10, demand=20)
    assert solve_roughly(game, 0).gain < 1e-6
    document = dpp_gym.design(file, jobs=1)
    assert document["best"]["settings"]["params"]["level"] <= 70
    assert document["trials"][0]["welfare_ratio"] > document["best"]["welfare_ratio"]
    assert document["trials"][0]["objections"]


@quick
@pytest.mark.parametrize(
    ("lines", "objection"),
    slow_but(
        [0],
        [
            ('mechanism = "udpp"\nburn = 1', "earns nothing"),
            ('mechanism = "udpp"\ndemand = 8\nallow = "pad"', "a miner gains"),
            ('mechanism = "wdpp"\ndemand = 20\nmyopic = true', "a bidder gains"),
            ('mechanism = "udpp"\ndemand = 20\n[limits]\nprice_volatility = 0', "the limit is 0"),
        ],
    ),
    ids=["vacuous", "miner", "bidder", "limit"],
)
@pytest.mark.usefixtures("thrifty")
def test_if_nothing_qualifies_it_says_so_and_shows_the_nearest(lines, objection, capsys):
    write("none.toml", f"{SMALL}trials = 2\n{lines}\n[search]\nalpha = [0.1, 0.2]")
    assert cli.main(["design", "none.toml", "--jobs=1"]) == 0
    assert "No rule is certified" in capsys.readouterr().out
    document = json.loads(Path("runs/none/results.json").read_text())
    assert (document["best"], document["frontier"]) == (None, [])
    assert objection in document["nearest"]["objections"][0]


@pytest.mark.slow
@quick
def test_a_vacuous_market_counts_if_the_file_says_so():
    lines = 'mechanism = "tipless"\nallow_vacuous = true\nunseen = []\ndemand = 20\ntrials = 1\n'
    best = dpp_gym.design(write("d.toml", f"{SMALL}{lines}[search]\nalpha = [0.1, 0.2]"), jobs=1)[
        "best"
    ]
    assert (best["settings"], best["markets"][0]["miner"]["overall"]) == (
        {"alpha": 0.125},
        "vacuous",
    )


@pytest.mark.slow
@quick
def test_a_trial_whose_rule_fails_does_not_stop_the_rest():
    rule = FIXED_PRICE.replace("return level", "return -1.0 if 110 < level < 175 else level")
    document = dpp_gym.design(lay_out(design=TOY.replace("24", "8"), rule=rule), jobs=1)
    failed = [rule for rule in document["trials"] if rule["welfare_ratio"] is None]
    assert "returned -1" in failed[0]["objections"][0]
    assert (document["failed"], document["best"]["certified"]) == (len(failed), True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("trails = 4", "did you mean 'trials'"),
        ("trials = 0\n[search]\nalpha = [0.1, 0.2]", "trials is 0"),
        ("burn = 0.5", r"needs \[search\]"),
        ("search = 3", "search is 3"),
        ("[search]\nalfa = [0.1, 0.2]", "did you mean 'alpha'"),
        ("[search]\nalpha = 0.1", r"alpha in \[search\] is 0.1"),
        ("[search]\nalpha = [0.2, 0.1]", "from a lower number"),
        ("[search]\nalpha = [0.1, 2]", r"in \[search\], alpha is 2"),
        ("[search]\nalpha = [0.1, nan]", "alpha is nan"),
        ("alpha = 0.1\n[search]\nalpha = [0.1, 0.2]", "fixes 'alpha'"),
        ("share = [0.1, 0.2]\n[search]\nalpha = [0.1, 0.2]", "one value"),
        ('mechanism = "wdpp"\n[search]\ndelta = [0.1, 0.2]', "does not read"),
        ('mechanism = "ethereum"\n[search]\ndenominator = [0, 9]', "at params.denominator = 0"),
        ('mechanism = "aimd"\n[search]\nburn = [0, 0.5]', "this rule keeps 9"),
        ("[search]\nalpha = [0.1, 0.2]\n[limits]\noffchain = 1", "mean 'off_chain_gain'"),
        ("[search]\nalpha = [0.1, 0.2]\n[limits]\noff_chain_gain = -1", "off_chain_gain in"),
        ("[search]\nalpha = [0.1, 0.2]\n[markets]\ndemand = 4", r"each under \[\[markets"),
        ('[search]\nalpha = [0.1, 0.2]\n[[markets]]\n[[markets]]\ndemand = "x"', "entry 2.*demand"),
        ("[search]\nalpha = [0.1, 0.2]\n[[markets]]\nunseen = []", "'unseen'.*above the first"),
        ("[search]\nalpha = [0.1, 0.2]\ntrials = 8", "'trials'.*above the first"),
        ("target = 0.5\n[search]\nalpha = [0.1, 0.2]", "'target'.*params.NAME"),
        ("[search]\nalpha = [0.1, 0.2]\n[[unseen]]\nseed = 1", "entry 1 of .*'seed'"),
        ("[search]\nalpha = [0.1", "cannot read the design"),
    ],
    ids=lambda text: text[-16:],
)
def test_the_whole_file_is_checked_first(text, message):
    with pytest.raises(ValueError, match=message):
        dpp_gym.design(write("bad.toml", text))
    assert not Path("runs").exists()


def test_a_bidder_that_the_solver_does_not_cover_is_shown_but_does_not_decide():
    spec = spec_in(Path(write("d.toml", 'mechanism = "ethereum"\n[search]\ndenominator = [4, 64]')))
    assert (spec.roles, len(spec.notes)) == (["miner"], 1)


@pytest.mark.parametrize(
    ("ends", "is_whole"), [("4, 64", True), ("4.0, 64", False), ("0, 1", False)]
)
def test_a_whole_default_with_whole_ends_is_searched_in_whole_numbers(ends, is_whole):
    design = f'mechanism = "toy.py"\n[search.params]\nlevel = [{ends}]'
    spec = spec_in(Path(lay_out(design=design, rule=FIXED_PRICE.replace("30.0", "30"))))
    assert spec.ranges["params.level"].is_whole == is_whole


def test_the_unseen_markets_differ_from_the_searched_ones():
    text = "share = 1\ndemand = 20\n[search]\nalpha = [0.1, 0.2]\n"
    text += '[[markets]]\n[[markets]]\nvalues = "exponential"'
    assert spec_in(Path(write("d.toml", text))).unseen == [
        {"demand": "poisson:30", "values": "exponential"},
        {"demand": "poisson:15", "values": "exponential"},
    ]


@pytest.mark.parametrize(
    ("params", "same"),
    [
        ({}, "twdpp"),
        ({"weight": 0}, "udpp"),
        ({"ramp": 0.25}, ROOT / "docs/examples/smooth_jump.py"),
    ],
)
def test_the_example_family_spans_three_rules(params, same):
    market = {"episodes": 1, "horizon": 200, "demand": 20, "capacity": 10}
    ours = dpp_gym.simulate(mechanism=ROOT / "docs/examples/family.py", params=params, **market)
    assert ours["mean_price"] == pytest.approx(
        dpp_gym.simulate(mechanism=same, **market)["mean_price"]
    )


@posix
@pytest.mark.slow
def test_a_search_that_is_killed_ends_with_the_undisturbed_result(undisturbed):
    command = [sys.executable, "-m", "dpp_gym", "design", lay_out(), "--out=out", "--json"]
    moments = random.Random(0)
    for part in (0.05, 0.4, 0.8):
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        cells = part * undisturbed["computed"]
        wait_for(lambda cells=cells: len(list(Path("out").glob("cells/*.json"))) > cells, process)
        time.sleep(moments.uniform(0, 0.1))
        process.kill()
        assert process.wait() == -signal.SIGKILL
    document = json.loads(subprocess.check_output(command))
    assert findings(document) == findings(undisturbed)
    assert document["computed"] < 0.2 * undisturbed["computed"]


@pytest.mark.slow
@posix
@pytest.mark.slow
def test_dask_gives_the_same_result(undisturbed):
    with dask_cluster() as (address, _):
        assert findings(dpp_gym.design(lay_out(), scheduler=address)) == findings(undisturbed)
