"""`train`, `evaluate` and `solve`: run probes, and keep what they find."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from dpp_gym.audit.evidence import Evidence
from dpp_gym.audit.holder import require_holder
from dpp_gym.audit.optimal import Audited, with_rival
from dpp_gym.audit.play import examined
from dpp_gym.audit.probe import Detail, Probe, audit
from dpp_gym.audit.profiles import audit_made, audit_profile
from dpp_gym.audit.trace import require_traceable
from dpp_gym.engine.game import AuditedGame
from dpp_gym.inputs import errors, paths, plugins
from dpp_gym.inputs.checks import MAX_SEED
from dpp_gym.learning.audited import load_trainer, train_and_audit
from dpp_gym.players.agents import Agent
from dpp_gym.players.finding import HOLDER, OPTIMAL, find_agent, made_for_a_game
from dpp_gym.players.guessing import notes_on
from dpp_gym.players.spaces import require_same_shapes, require_same_spaces
from dpp_gym.report import records, storage
from dpp_gym.report.outline import outlined_by
from dpp_gym.report.storage import Out
from dpp_gym.results import Probes
from dpp_gym.settings import AuditSettings, TrainSettings
from dpp_gym.solver.warming import compile_solver
from dpp_gym.studies import plan
from dpp_gym.studies.probes import words
from dpp_gym.studies.processes import Workers
from dpp_gym.studies.runs import Run
from dpp_gym.studies.workers import Task


@outlined_by(words.outline, TrainSettings)
def train(*, out: Out = None, progress: bool = False, **settings: Any) -> Probes:
    """Train PPO in each probe that the settings leave open, and audit what it learned.

    Writes a run folder, by default a new one under `runs/`.
    """
    errors.known_keys(settings, TrainSettings.names())
    settings = plan.with_against(settings)
    start = None if settings.get("start_from") is None else _saved_policy(settings["start_from"])
    if start:
        own = {"start_from": start, "actions": start.behaviour.settings["actions"]}
        settings = plan.settings_for_agent(start, settings) | own
    checked = TrainSettings.from_keywords(settings)
    if checked.tensorboard:
        errors.extra("tensorboard", "tensorboard", "tensorboard")
    if start and {"width", "depth"} & set(checked.hyper or ()):
        accepted = "without width and depth, which start_from sets"
        raise errors.refusal("hyper", checked.hyper, accepted)
    probes = plan.settings_by_probe(
        checked, select_alone_too=not (start or checked.against or checked.miners)
    )
    with Workers(checked.jobs) as workers:
        if (count := workers.count_for(len(probes))) > 1:
            workers.warm_up(count, load_trainer, compile_solver)
        groups = plan.games_by_probe(probes)
        for games in groups:
            require_same_shapes(games, "markets")
            if start:
                require_same_spaces(start.behaviour.network, games[0])
                start.require_its_turns(games[0])
        groups = [_ready(games, settings) for games in groups]
        folder = storage.new_run_folder(out)
        return _PROBES.each(groups, _trainings(groups, checked, folder), folder, progress, workers)


def _trainings(groups: list[list[Any]], checked: TrainSettings, folder: Path) -> list[Task]:
    seeds = [(checked.seed + number) % (MAX_SEED + 1) for number in range(checked.seeds)]
    logs = [folder / "tensorboard" / name for name in plan.file_names([own[0] for own in groups])]
    return [
        functools.partial(
            train_and_audit, games, seeds, Detail.REPORT, log if checked.tensorboard else None
        )
        for games, log in zip(groups, logs, strict=True)
    ]


def _ready(
    games: Iterable[Audited], given: Iterable[str], actions: str | None = None
) -> list[Audited]:
    """With all checked that can be before the work. The agent may have other `actions`."""
    ready, notices = [], errors.Notices()
    for game in games:
        require_traceable(game.played_by(actions) if game.settings.trace else game)
        plan.rehearse(game)
        if rival := (game := with_rival(game)).settings.against:
            its_game = rival.as_rival(game)
            notes = (*rival.notes, *plan.unlike_training(rival, [its_game], given))
            game = game.changed(against=(rival := dataclasses.replace(rival, notes=notes)))
            notices.give(notes_on(rival))
        ready.append(game)
    return ready


def _saved_policy(spec: Any) -> Agent:
    if not paths.is_file(spec) or plugins.split(spec):
        raise errors.refusal("start_from", spec, "a policy that `train` has saved")
    return find_agent(spec)


@outlined_by(words.outline, AuditSettings)
def evaluate(
    agent: Any, *, wrappers: Any = None, out: Out = None, progress: bool = False, **settings: Any
) -> Probes:
    """Audit an agent: a baseline's name, a `.py` file, a saved policy, a function or a model.

    A saved policy brings its settings along; those given here override them. `wrappers` are
    the Gymnasium wrappers that the agent plays behind, innermost first. With `miners` all of them
    play the agent, or each its own of a list. Writes a run folder only if `out` is given.
    """
    errors.known_keys(settings, AuditSettings.names())
    settings = plan.with_against(settings)
    if name := made_for_a_game(agent):
        if wrappers is not None:
            raise errors.refusal("wrappers", wrappers, f"unset for the agent {agent!r}")
        if name == OPTIMAL:
            return solve(out=out, progress=progress, **settings)
        given = plan.settings_for_agent(Agent(HOLDER, None), settings)
        return _audit_each(HOLDER, given, out, progress)
    agents, given = plan.agents_and_settings(agent, wrappers, settings)
    games, notices = (
        _ready(plan.all_games(AuditSettings.from_keywords(given)), settings),
        errors.Notices(),
    )
    noted = {each: _with_notes(each, games, settings) for each in agents}
    notices.give(note for each in noted.values() for note in each.notes)
    if games[0].miners > 1:
        lineup = [noted[each] for each in agents]
        document = _run(games, lambda game, how: audit_profile(game, lineup, how), out, progress)
    else:
        (loaded,) = noted.values()
        for game in games:
            loaded = examined(loaded, game)
        notices.give(notes_on(loaded))
        document = _run(
            games, lambda game, how: [audit(Evidence(game), loaded, how)], out, progress
        )
    notices.give(note for probe in document["probes"] for note in probe["notes"])
    return document


def _with_notes(agent: Agent, games: list[AuditedGame], given: Iterable[str]) -> Agent:
    for game in games:
        plan.require_its_menu(agent, game)
    notes = (*agent.notes, *plan.unlike_training(agent, games, given))
    return dataclasses.replace(agent, notes=notes)


@outlined_by(words.outline, AuditSettings)
def solve(*, out: Out = None, progress: bool = False, **settings: Any) -> Probes:
    """Compute the best possible deviation in each probe, and check it by playing it.

    Where the solver does not apply, search instead. With `miners`, find an equilibrium of theirs.
    Writes a run folder only if `out` is given.
    """
    if settings.get("skip_solver"):
        raise errors.refusal("skip_solver", True, "false when solving")
    return _audit_each(OPTIMAL, plan.with_against(settings), out, progress)


def _audit_each(name: str, settings: dict[str, Any], out: Out, progress: bool) -> Probes:
    games = _ready(plan.all_games(AuditSettings.from_keywords(settings)), settings, "raw")
    for game in games if name == HOLDER else ():
        require_holder(game)
    set_episodes = "episodes" not in settings
    return _run(games, lambda game, how: [audit_made(name, game, how, set_episodes)], out, progress)


def _run(games: list[AuditedGame], probes: Callable, out: Out, progress: bool) -> Probes:
    """An agent may hold what cannot be sent to another process, so it stays here unless asked."""
    folder = None if out is None else storage.new_run_folder(out)
    detail = Detail.REPORT if folder else Detail.DRIFT
    tasks = [functools.partial(probes, game, detail) for game in games]
    workers = Workers(games[0].settings.jobs or 1)
    return _PROBES.each([[game] for game in games], tasks, folder, progress, workers)


def _files(document: Probes, probes: list[Probe]) -> dict[str, str]:
    from dpp_gym.studies.probes.page import probes_page  # Loads Matplotlib.

    traced = records.trace_rows(document["probes"])
    table = {"trace.csv": storage.to_csv(*records.as_table(traced))} if traced else {}
    return table | {"report.html": probes_page(document, probes)}


def _draw(probe: Probe) -> None:
    from dpp_gym.studies.probes.page import pictures_of

    pictures_of(probe)


_PROBES = Run("probes", words.summary, _files, _draw)
