"""The terminal and the page open with the answer."""

import copy
from pathlib import Path

import pytest
from helpers import QUICK

import dpp_gym
from dpp_gym import cli
from dpp_gym.report.words import percent
from dpp_gym.studies.design.run import command_line
from dpp_gym.studies.probes import page
from dpp_gym.studies.probes.limits import limits_of_robust
from dpp_gym.studies.probes.words import answers

pytestmark = pytest.mark.usefixtures("thrifty")

MARKET = {"mechanism": "twdpp", "capacity": 10, "demand": 7, "horizon": 200, "episodes": 8}
FLAGS = [f"--{name}={value}" for name, value in MARKET.items()]


def probe_of(agent, **settings):
    return dpp_gym.evaluate(agent, **MARKET | settings)["probes"][0]


@pytest.fixture(scope="module")
def padder():
    return probe_of("padder")


def test_a_sentence_for_each_role_says_who_gains_how_and_how_much(padder):
    probes = probe_of("max-value", allow="select"), padder, probe_of("overbidder")
    gain = percent(padder["gain"]["mean"]).lstrip("+")
    (said,) = answers(probes)
    assert said.startswith("Under twdpp, a miner cannot gain")
    assert f"the bids, but gains {gain} over honest random allocation (RM) by adding fake" in said
    assert ". A bidder cannot gain by overbidding or underbidding" in said
    assert "knows its turns" in limits_of_robust(probes)
    assert "knows its turns" not in limits_of_robust(probes[1:])
    assert limits_of_robust([padder]) == ""


@pytest.mark.parametrize(
    ("agent", "settings", "words"),
    [
        ("honest", {}, "as the built-in agent 'optimal' does; the agent 'honest' does not"),
        ("withholder", {"skip_solver": True}, "a gain is not ruled out (the solver has no answer"),
        ("honest", {"burn": 0.3, "tolerance": 0.5}, "cannot gain more than 50% by choosing"),
        ("honest", {"burn": 1}, "earns nothing, honest or not"),
        ("honest", {"myopic": True}, "a myopic miner cannot gain"),
        ("padder", {"against": "honest", "skip_solver": True}, "over 'honest' by playing 'padder'"),
    ],
)
def test_each_word_has_its_sentence(agent, settings, words):
    assert words in answers([probe_of(agent, **settings)])[0]


def test_paragraphs_are_printed_for_two_probes_or_on_request(capsys):
    def printed(*words):
        assert cli.main(["evaluate", "--agent=padder", "--skip-solver", *FLAGS, *words]) == 0
        return capsys.readouterr().out

    two, three = printed("--mechanism=udpp"), printed("--mechanism=udpp,wdpp")
    assert two.startswith("Under twdpp, a miner gains")
    assert (two.count("The agent 'padder'"), "--explain" in two) == (2, False)
    assert (three.count("The agent 'padder'"), "--explain" in three) == (0, True)
    assert printed("--mechanism=udpp,wdpp", "--explain").count("The agent 'padder'") == 3


def test_the_page_has_its_answer_before_caveats_and_the_glossary():
    dpp_gym.evaluate("padder", mechanism="ethereum", demand=7, capacity=10, out="o", **QUICK)
    text = Path("o/report.html").read_text(encoding="utf-8")
    parts = "Under ethereum, a miner", "(mechanism)", "elasticity", "What the words mean"
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


def test_the_optimum_is_no_bar_and_a_ruinous_loss_has_no_figure(padder, monkeypatch):
    probe = copy.deepcopy(padder)
    probe["baselines"]["random"] = probe["gain"] | {"mean": -4e9, "low": -5e9, "high": -3e9}
    monkeypatch.setattr(page, "picture", lambda figure, _: figure.axes[0])
    axes = page._gains(probe)
    assert [label.get_text() for label in axes.get_yticklabels()] == ["padder", "random"]
    assert axes.texts[-1].get_text() == "below -100% (bar cut)"


def test_a_command_is_quoted_for_the_users_shell():
    words = ["dpp-gym", "--values", r"C:\my data\a.csv", "--params", "a=1,b=2", r"C:\b.csv"]
    assert command_line(words, is_windows=True) == (
        r'dpp-gym --values "C:\my data\a.csv" --params "a=1,b=2" C:\b.csv'
    )
    assert command_line(words[:3], is_windows=False) == r"dpp-gym --values 'C:\my data\a.csv'"
