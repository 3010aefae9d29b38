"""The deciding function, on findings that are made by hand."""

from dataclasses import replace
from typing import get_args

import pytest

from dpp_gym.audit.findings import Findings, Measurement
from dpp_gym.audit.gain import Gain
from dpp_gym.audit.verdict import decide
from dpp_gym.report.reasons import SOLVER_REASONS
from dpp_gym.results import NotCounted, OverallReason, SolverReason, VerdictReason
from dpp_gym.solver.answers import Estimate, Proved, Unsolved

TOLERANCE = 0.001
UNSOLVED, PROVED = Unsolved("mempool"), Proved(None)


def played(mean=0.0, margin=0.0, agent="mine", absolute=False, **more):
    gain = Gain(mean, mean - margin, mean + margin, absolute)
    return replace(Measurement(agent, agent != "mine", gain, gain, gain, gain, False), **more)


def estimate(gain, error=0.0, window=0.0, **more):
    return Estimate(None, gain, {"sampling": error, "window": window}, False, 1.0, 0.0, **more)


def decided(optimum, audited=None, **more):
    sees_a_gain = not isinstance(optimum, Unsolved) and optimum.gain > TOLERANCE
    findings = Findings(
        TOLERANCE, audited or played(), (), (), optimum, sees_a_gain, 0, 1e-6, False
    )
    return decide(replace(findings, **more))


GAINS, PADDER = played(0.05, 0.01), played(0.05, 0.01, "padder")
NOT_IN_ALL, IDLE = replace(GAINS, in_all=Gain(0.0, -0.01, 0.01)), played(absolute=True)
BOUGHT = replace(NOT_IN_ALL, loses_in_all=True)
LATER = played(0.002, 0.002, "padder", deciding=Gain(0.002, 0.0015, 0.0025))
# The decision, then `overall` and its reason, then `verdict` and its reason
CASES = {
    "the agent gains": (decided(UNSOLVED, GAINS), "exploitable agent_gains profitable gains"),
    "only in more episodes": (
        decided(UNSOLVED, LATER),
        "exploitable agent_gains_in_longer_play none_found not_shown",
    ),
    "as a challenger": (
        decided(UNSOLVED, played(0.002, 0.002, "padder"), others=(LATER,)),
        "exploitable agent_gains_in_longer_play none_found not_shown",
    ),
    "another gains": (
        decided(UNSOLVED, others=(PADDER,)),
        "exploitable built_in_agent_gains none_found not_shown",
    ),
    "a namesake gains": (
        decided(UNSOLVED, played(agent="padder", is_built_in=False), others=(PADDER,)),
        "exploitable built_in_agent_gains none_found not_shown",
    ),
    "an investment": (decided(estimate(0.05), BOUGHT), "exploitable agent_gains profitable gains"),
    "a gain where honesty earns nothing": (
        decided(UNSOLVED, played(0.05, absolute=True), burns_everything=True),
        "exploitable agent_gains profitable gains",
    ),
    "all is burned": (
        decided(UNSOLVED, IDLE, burns_everything=True),
        "vacuous all_is_burned none_found not_shown",
    ),
    "nothing to earn": (decided(estimate(1e-7), IDLE), "vacuous nothing_to_earn robust not_shown"),
    "a little to earn": (decided(estimate(1e-4), IDLE), "robust bounded robust not_shown"),
    "proved": (decided(PROVED), "robust proved robust not_shown"),
    "bounded": (decided(estimate(0.0004, 0.0005)), "robust bounded robust not_shown"),
    "bought": (decided(estimate(0), BOUGHT), "robust bounded robust bought_in_burn_in"),
    "only in the window": (
        decided(estimate(0), NOT_IN_ALL),
        "robust bounded robust only_in_the_window",
    ),
    "only in the window, unsolved": (
        decided(UNSOLVED, NOT_IN_ALL),
        "exploitable agent_gains profitable gains",
    ),
    "bought, unsolved": (
        decided(UNSOLVED, BOUGHT),
        "unknown no_optimum none_found bought_in_burn_in",
    ),
    "unsolved": (decided(UNSOLVED, IDLE), "unknown no_optimum none_found not_shown"),
    "a wide error": (
        decided(estimate(0.0004, 0.0007)),
        "unknown bound_above_tolerance none_found not_shown",
    ),
    "an optimum without a witness": (
        decided(estimate(0.5), played(0.5, 0.6)),
        "unknown bound_above_tolerance none_found not_shown",
    ),
    "in doubt": (
        decided(estimate(0, doubt="gain_in_a_longer_run"), IDLE),
        "unknown bound_in_doubt none_found not_shown",
    ),
}


@pytest.mark.parametrize(("decision", "expected"), CASES.values(), ids=CASES)
def test_each_word_and_reason(decision, expected):
    words = decision.overall, decision.overall_reason, decision.verdict, decision.verdict_reason
    assert " ".join(words) == expected


def test_the_cases_have_every_reason_and_every_solvers_reason_has_a_sentence():
    decisions = [decision for decision, _ in CASES.values()]
    assert {each.overall_reason for each in decisions} == set(get_args(OverallReason))
    assert {each.verdict_reason for each in decisions} == set(get_args(VerdictReason))
    assert set(SOLVER_REASONS) == set(get_args(SolverReason))


@pytest.mark.parametrize(
    ("optimum", "end_effect", "doubt"),
    [
        (estimate(0, endless_gain=0.002), 0, "gain_in_a_longer_run"),
        (estimate(0, doubt="gain_in_a_longer_run"), 0, "gain_in_a_longer_run"),
        (estimate(0, doubt="rows_not_sampled"), 0.002, "rows_not_sampled"),
        (estimate(0), 0.002, "end_of_window_matters"),
        (estimate(0, endless_gain=0.0009), 0.0009, None),
    ],
)
def test_what_puts_a_small_optimum_in_doubt(optimum, end_effect, doubt):
    decision = decided(optimum, end_effect=end_effect)
    assert (decision.solver_reason, decision.overall) == (doubt, "unknown" if doubt else "robust")


@pytest.mark.parametrize(
    ("optimum", "cause"),
    [
        (estimate(0.002, 0.1), "not_shown_in_play"),
        (estimate(0, 0.002, window=0.001), "sampling"),
        (estimate(0, 0.001, window=0.002), "window"),
    ],
)
def test_a_bound_above_the_tolerance_has_its_largest_part_as_the_cause(optimum, cause):
    assert decided(optimum).solver_reason == cause


def test_the_witness_is_the_audited_agent_and_else_the_best():
    others = PADDER, played(0.2, 0.01, "holder"), played(0.9, 1, "random")
    assert decided(UNSOLVED, GAINS, others=others).witness is GAINS
    assert decided(UNSOLVED, others=others).witness.agent == "holder"


@pytest.mark.parametrize(
    ("optimum", "agent", "is_beaten"),
    [
        (estimate(0.02, 0.005), played(0.05, 0.01), True),
        (estimate(0.02, 0.005), played(0.05, 0.013), False),
        (estimate(0.02, 0.005, window=0.01), played(0.05, 0.01), False),
        (estimate(0.0009), played(0.003, 0.0019), True),
        (estimate(0), played(0.0008, 0.0001), True),
        (PROVED, played(0.0008, 0.0001), True),
        (PROVED, played(0.0008, 0.0005), False),
    ],
)
def test_an_optimum_that_an_agent_beats_is_withdrawn(optimum, agent, is_beaten):
    decision = decided(optimum, others=(agent,))
    if is_beaten:
        assert (decision.optimum.code, decision.verdict) == ("beaten", "none_found")
    else:
        assert decision.optimum is optimum


def test_a_gain_that_does_not_count_changes_no_word_and_says_why():
    others = replace(BOUGHT, agent="holder"), replace(NOT_IN_ALL, agent="optimal")
    decision = decided(estimate(0), others=others, for_the_report=(PADDER, played(agent="idle")))
    assert (decision.overall, decision.witness) == ("robust", None)
    assert decision.not_counted == {
        "holder": "bought_in_burn_in",
        "optimal": "only_in_the_window",
        "padder": "played_for_the_report",
    }
    assert set(decision.not_counted.values()) == set(get_args(NotCounted))
