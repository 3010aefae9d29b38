from pathlib import Path

import pytest

import dpp_gym
from dpp_gym import cli
from dpp_gym.studies.unravel.dynamics import cycle_start

pytestmark = pytest.mark.usefixtures("thrifty")


@pytest.mark.parametrize(
    ("outlines", "start"),
    [("abcda", 0), ("abcdc", 2), ("abb", None), ("abbb", None), ("abca", None), ("abcd", None)],
)
def test_a_cycle_is_a_return_with_the_same_side_to_move(outlines, start):
    assert cycle_start(list(outlines)) == start


def test_only_drift_that_pays_is_carried_on(capsys):
    small = ["--demand=7", "--capacity=10", "--steps=60000", "--episodes=16", "--horizon=200"]
    flags = ["--mechanism=udpp", "--allow=select,pad", "--rounds=2", "--out=out"]
    assert cli.main(["unravel", *flags, *small]) == 0
    assert "Miners leave honest play" in capsys.readouterr().out
    (saved,) = Path("out/policies").iterdir()
    assert dpp_gym.load_agent(saved).allow == ("pad",)  # UDPP's price ignores which bids get in.
    assert "each miner now" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_papers_chain_starts_under_wdpp_and_not_under_twdpp():
    wdpp, twdpp = dpp_gym.unravel(rounds=2)["chains"]
    miners, bidders = wdpp["rounds"][1:]
    assert (miners["change"], miners["carried"]) == ("adopted", ["select"])
    assert (bidders["change"], bidders["carried"][0]) == ("adopted", "overbid")
    assert [each["change"] for each in twdpp["rounds"][1:]] == ["none", "none"]
    assert twdpp["ending"] == "settled"
