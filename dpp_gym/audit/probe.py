"""A probe: one agent in one game, measured and judged."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from dpp_gym.audit import budget
from dpp_gym.audit.decisions import RECORDED_EPISODES, Decisions, regret_record
from dpp_gym.audit.drift import drift_of
from dpp_gym.audit.evidence import Evidence
from dpp_gym.audit.findings import Findings
from dpp_gym.audit.gain import gain_in_all
from dpp_gym.audit.gathering import gather
from dpp_gym.audit.harm import harm_of
from dpp_gym.audit.play import Played, play
from dpp_gym.audit.simulation import run_market
from dpp_gym.audit.trace import Trace
from dpp_gym.audit.trials import Trial
from dpp_gym.audit.verdict import Decision, decide
from dpp_gym.audit.worth import worth_of
from dpp_gym.engine.game import AuditedGame
from dpp_gym.engine.provenance import provenance_of
from dpp_gym.players.agents import Agent, Memory
from dpp_gym.players.finding import baselines_for, find_agent
from dpp_gym.players.guessing import carrying_over, notes_on, snapshot_of
from dpp_gym.players.policy import Policy
from dpp_gym.report import steps
from dpp_gym.report.reasons import SOLVER_REASONS
from dpp_gym.report.words import ramp_caveat
from dpp_gym.results import Judgement, Means, ProbeResult, WithoutMempool
from dpp_gym.solver.answers import Answer, Estimate, Unsolved, is_a_bound

_ROUNDING = 1e-5  # A mean regret that is a smaller part of the payoff is none.
_REPLAYED = 2  # That many episodes are played again, to see whether an agent has changed.


@dataclass(frozen=True, eq=False)
class Probe:
    result: ProbeResult
    """What goes into `results.json`."""
    sampled: list[tuple[str, Decisions]]
    """The agent's play, and the optimal agent's where there is one."""
    trace: Trace | None = None
    valued: Decisions | None = None
    """The agent's decisions with their regrets, if it falls short of an optimum."""
    policies: Sequence[tuple[str, ProbeResult, Policy]] = ()


class Detail(IntEnum):
    """How much an audit measures. Each level includes the ones before it."""

    GAIN = 0
    DRIFT = 1
    REPORT = 2


def audit(evidence: Evidence, agent: Agent, detail: Detail) -> Probe:
    """Play and judge an agent. A user's agent must first go through `play.examined`."""
    game = agent.playing(evidence.game)
    return probe_of(evidence, Trial(game, *_played_faithfully(evidence, game, agent)), detail)


def probe_of(
    evidence: Evidence, audited: Trial, detail: Detail, always_confirms: bool = False
) -> Probe:
    """Judge a trial. `always_confirms` extends the solver's trial even after a witness."""
    game, agent, played = audited.game, audited.agent, audited.played
    settings, burn_in = game.settings, agent.burn_in(game)
    evidence, has_report = evidence.with_burn_in(burn_in), detail == Detail.REPORT
    findings = gather(evidence, audited, has_report, always_confirms)
    result = record_of(audited, _judgement(findings, decide(findings), has_report), detail)
    if burn_in != game.window.burn_in:  # The caveats are about the game's own window.
        result["notes"] += ramp_caveat(evidence.game.ramp)
    if rival := evidence.rival:
        result["notes"] = list(dict.fromkeys(result["notes"] + notes_on(rival)))
        others = settings.other_miners if game.player.is_miner else settings.other_bidders
        result["is_profile"] = _is_same(rival, others)
    has_optimum = result["optimal_gain"] is not None and not is_a_bound(findings.optimum)
    if settings.trace and played.trace:
        result["trace"] = played.trace.rows(has_optimum)
    shows_regrets = has_optimum and (has_report or settings.trace)
    valued = _with_regrets(evidence, audited, result) if shows_regrets else None
    if valued:
        result["regret"] = regret_record(game, valued)
    if result["overall"] == "unknown" and _has_only_a_mempool(game, findings.optimum):
        result["without_mempool"] = _without_mempool(game)
    if result["overall"] == "robust":
        means = honest_means(game, budget.for_honest_market(game))
        plain, rebated = means["off_chain_gain"], means["off_chain_gain_with_rebates"]
        result["off_chain"] = {"gain": plain, "gain_with_rebates": rebated}
    sampled = [(agent.name, played.decisions)]
    best = evidence.solvers_trial if has_optimum else None
    if has_report and best and agent.behaviour is not best.agent.behaviour:
        sampled.append((best.agent.name, best.played.decisions))
    return Probe(result, [(name, each) for name, each in sampled if each], played.trace, valued)


def record_of(audited: Trial, judgement: Judgement, detail: Detail) -> ProbeResult:
    """What any probe holds of its agent's play, beside the words on it."""
    game, agent, played = audited.game, audited.agent, audited.played
    result: ProbeResult = {
        **provenance_of(game),
        "role": game.player.role,
        "allow": list(game.player.allow),
        "agent": agent.name,
        "gain": audited.gain.record(),
        **judgement,
        "harm": harm_of(game, played.episodes),
        "drift": {},
        "notes": notes_on(agent),
        "burn_in": agent.burn_in(game),
        "replayed_blocks": None if game.market.demand.recorded is None else game.horizon,
    }
    if detail >= Detail.DRIFT:
        result["drift"] = drift_of(game, agent, game.settings.seed, played)
    if result["burn_in"]:
        result["gain_with_burn_in"] = gain_in_all(game, played.episodes).record()
    if game.fit:
        result["fit"] = game.fit
    if worth := worth_of(game, played.episodes, audited.gain, judgement):
        result["worth"] = worth
    if agent.file:
        result["files"]["agent"] = agent.file
    return result


def _with_regrets(evidence: Evidence, audited: Trial, result: ProbeResult) -> Decisions | None:
    """The first decisions of an agent that falls short of the optimum by over the tolerance."""
    game, played, settings = audited.game, audited.played, audited.game.settings
    optimum = result["optimal_gain"]
    if optimum is None or optimum - audited.gain.mean <= settings.tolerance:
        return None
    if not settings.trace:  # Only a trace has had them valued.
        episodes, plain = min(len(played.episodes), RECORDED_EPISODES), game.changed(against=None)
        valued_by = evidence.proposal
        played = play(
            plain, audited.agent, settings.seed, episodes, in_detail=True, valued_by=valued_by
        )
    if not played.decisions:
        return None
    # The best agent of all can fall short too, by bad luck.
    payoff = abs(played.episodes["payoff"].sum()) / played.episodes["decisions"].sum()
    return played.decisions if played.decisions.regret.mean() > _ROUNDING * payoff else None


def _has_only_a_mempool(game: AuditedGame, optimum: Answer) -> bool:
    """Other agents may have been made for the mempool's observations, and not play without it."""
    is_why = isinstance(optimum, Unsolved) and optimum.code == "mempool"
    return is_why and not (game.against or game.has_opponents)


def _without_mempool(game: AuditedGame) -> WithoutMempool:
    with steps.step("without the mempool"):
        plain = game.changed(patience=0, trace=0, actions="menu")
        result = audit(Evidence(plain), find_agent(baselines_for(plain)[0]), Detail.GAIN).result
    return {"overall": result["overall"], "optimal_gain": result["optimal_gain"]}


def _judgement(findings: Findings, decision: Decision, has_report: bool) -> Judgement:
    """A decision as results store it."""
    optimum, witness = decision.optimum, decision.witness
    judgement: Judgement = {
        "overall": decision.overall,
        "witness": witness.agent if witness else None,
        "verdict": decision.verdict,
        "optimal_gain": None,
        "reached": None,
        "solver": {"error": None, "error_parts": {}, "reason": None},
        "reasons": {
            "overall": decision.overall_reason,
            "verdict": decision.verdict_reason,
            "solver": decision.solver_reason,
            "not_counted": decision.not_counted,
        },
    }
    if isinstance(optimum, Unsolved):
        judgement["solver"]["reason"] = optimum.reason
    else:
        judgement["optimal_gain"], judgement["solver"]["error"] = optimum.gain, optimum.error
        if isinstance(optimum, Estimate):
            parts = {source: float(part) for source, part in optimum.errors.items() if part}
            judgement["solver"]["error_parts"] = parts
            if optimum.is_bound:
                judgement["solver"]["is_bound"] = True
        if decision.solver_reason:
            judgement["solver"]["reason"] = SOLVER_REASONS[decision.solver_reason].cause
        if optimum.gain > max(optimum.numerical_error, findings.tolerance):
            judgement["reached"] = findings.audited.first_look.mean / optimum.gain
    gains = {each.agent: each.first_look for each in (*findings.others, *findings.for_the_report)}
    if decision.overall == "unknown":  # Then play is all that there is to go by.
        gains |= {each.agent: each.all_looks for each in findings.others}
    if witness and decision.verdict != "profitable":
        gains[witness.agent] = witness.all_looks
    if gains or has_report:
        judgement["baselines"] = {name: gain.record() for name, gain in gains.items()}
    return judgement


def _is_same(agent: Agent, other: Agent | None) -> bool:
    if other is None or (agent.name, agent.file) != (other.name, other.file):
        return False
    own, others = (each.model.model if each.model else each.behaviour for each in (agent, other))
    return bool(agent.file or agent.reload or own == others)


def _played_faithfully(evidence: Evidence, game: AuditedGame, agent: Agent) -> tuple[Agent, Played]:
    """An agent whose own objects change in play is played again, one episode at a time."""
    seed, episodes = game.settings.seed, game.settings.episodes
    before, traced = snapshot_of(agent), game.settings.trace
    valued_by = evidence.with_burn_in(agent.burn_in(game)).for_a_trace
    played = play(game, agent, seed, episodes, in_detail=True, traced=traced, valued_by=valued_by)
    if not before.differs_from(snapshot_of(agent)):
        return agent, played
    if agent.memory != Memory.OWN:
        return _played_faithfully(evidence, game, dataclasses.replace(agent, memory=Memory.OWN))
    again = play(game, agent, seed, min(episodes, _REPLAYED)).episodes["payoff"]
    is_steady = np.array_equal(again, played.episodes["payoff"][:_REPLAYED])
    return agent if is_steady else carrying_over(agent), played


def honest_means(game: AuditedGame, episodes: int) -> Means:
    """What `simulate` says of this game's market."""
    market = game.changed(role=None, allow=None, bids=1, miners=None)
    return run_market(market, game.settings.seed, episodes).means
