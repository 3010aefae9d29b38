"""From settings to the probes that they ask for."""

import dataclasses
import itertools
import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dpp_gym.engine.game import Game
from dpp_gym.engine.provenance import settings_asked, settings_used
from dpp_gym.inputs import checks, errors, plugins
from dpp_gym.inputs.declaring import as_typed
from dpp_gym.mechanisms import MECHANISMS
from dpp_gym.mechanisms.loaded import Loaded, load_mechanism
from dpp_gym.mechanisms.parameters import own_params
from dpp_gym.players.agents import Agent, require_role
from dpp_gym.players.finding import find_agent, made_for_a_game
from dpp_gym.players.games import Asked, Loader, with_plugins
from dpp_gym.players.opponents import new_batch
from dpp_gym.players.policy import Policy
from dpp_gym.players.restoring import restored
from dpp_gym.report.storage import file_stem
from dpp_gym.report.words import market_name, player_name
from dpp_gym.results import Keywords
from dpp_gym.settings import (
    MINER_DEVIATIONS,
    NOT_WITH_MINERS,
    MarketSettings,
    Settings,
    deviations_of,
)
from dpp_gym.studies.notices import long_burn_in, surprises

DEFAULT_MECHANISMS = ("wdpp", "twdpp")


def mechanisms_of(settings: MarketSettings, default: tuple[str, ...]) -> list[Loaded]:
    mechanisms = checks.listed(default if settings.mechanism is None else settings.mechanism)
    if not mechanisms:
        raise errors.refusal("mechanism", settings.mechanism, f"one of {', '.join(MECHANISMS)}")
    return list(map(load_mechanism, mechanisms))


def params_among(mechanism: Loaded, mechanisms: Sequence[Loaded], params: Any) -> Any:
    """Of several mechanisms, each gets the parameters that it has, and those that none has."""
    if not params or len(mechanisms) < 2:
        return params
    own = own_params(mechanism)
    known = {name for each in mechanisms for name in own_params(each)}
    return {name: value for name, value in params.items() if name in own or name not in known}


def _noticed(groups: list[list[Game[Asked]]]) -> list[list[Game[Asked]]]:
    games = itertools.chain(*groups)
    errors.Notices().give(note for game in games for note in surprises(game) + long_burn_in(game))
    return groups


def honest_games(
    settings: MarketSettings, default: tuple[str, ...], variants: Sequence[Keywords] = ({},)
) -> list[Game]:
    """One game without a player to audit for each mechanism, and within that for each variant.

    A variant's keys are settings, or else parameters.
    """
    shared = {name: each for name, each in settings.keywords().items() if name in Settings.names()}
    base, loader, games = with_plugins(Settings(**shared)), Loader(), []
    every = mechanisms_of(settings, default)
    for mechanism, variant in itertools.product(every, variants):
        own = {name: each for name, each in variant.items() if name in shared}
        params = (base.params or {}) | {name: variant[name] for name in variant if name not in own}
        own |= {
            "mechanism": mechanism,
            "params": params_among(mechanism, every, params or base.params),
        }
        games.append(loader.games(dataclasses.replace(base, **own)))
    return [game for (game,) in _noticed(games)]


def honest_record(game: Game, settings: MarketSettings) -> dict[str, Any]:
    """The settings of such a game as they were used, for JSON."""
    used = settings.keywords() | settings_used(game)
    return {name: used[name] for name in settings.names()}


def all_games(settings: Asked) -> list[Game[Asked]]:
    return list(itertools.chain(*games_by_probe(settings_by_probe(settings))))


def games_by_probe(probes: Iterable[Asked]) -> list[list[Game[Asked]]]:
    """For each, the game of each of its markets."""
    return _noticed(list(map(Loader().games, probes)))


def settings_by_probe(settings: Asked, select_alone_too: bool = False) -> list[Asked]:
    """Settings for each mechanism and player that these leave open."""
    settings = with_plugins(settings)
    players: list[tuple[str, Any]] = []
    for role in _roles(settings):
        if role == "miner" and settings.allow is None and select_alone_too:
            players.append((role, "select"))
        players.append((role, settings.allow))
    are_named = all("mechanism" in own for own in settings.markets or [{}])
    every = mechanisms_of(settings, DEFAULT_MECHANISMS)
    owns = [{"mechanism": m, "params": params_among(m, every, settings.params)} for m in every]
    pairs = itertools.product(owns[: 1 if are_named else None], players)
    asked = (own | {"role": role, "allow": allow} for own, (role, allow) in pairs)
    return [dataclasses.replace(settings, **each) for each in asked]


def with_against(given: dict[str, Any]) -> dict[str, Any]:
    """With that agent loaded. It is held to `allow` only if the user gives that."""
    if (spec := given.get("against")) is None or made_for_a_game(spec):
        return given
    rival = dataclasses.replace(find_agent(spec), name=plugins.name_of(spec))
    actions = as_typed("actions", given.get("actions") or Settings.actions)
    rival = dataclasses.replace(rival, actions=rival.actions or actions)
    if given.get("allow") is not None:
        allow = Settings(role=given.get("role"), allow=given["allow"]).allow
        rival = dataclasses.replace(rival, allow=allow)
    return given | {"against": rival}


def _roles(settings: Settings) -> tuple[str, ...]:
    if settings.role is not None:
        return (settings.role,)
    if role := getattr(getattr(settings, "against", None), "role", None):
        return (role,)
    if getattr(settings, "miners", None):
        return ("miner",)
    if settings.allow is not None:
        return ("miner",) if settings.allow[0] in MINER_DEVIATIONS else ("bidder",)
    return ("miner",) if settings.myopic else ("miner", "bidder")


def agents_and_settings(
    given_agents: Any, wrappers: Any, given: dict[str, Any]
) -> tuple[list[Agent], dict[str, Any]]:
    """One agent, or one for each of the `miners`, and the settings completed by what they say."""
    specs = checks.listed(given_agents) if isinstance(given_agents, str | list | tuple) else []
    if isinstance(given_agents, list | tuple) or len(specs) > 1:
        miners = as_typed("miners", given.get("miners") or max(2, len(specs)))
        if len(specs) != miners:
            count = miners if given.get("miners") else "2 or more"
            raise errors.refusal("agent", given_agents, f"one agent, or a list of {count}")
        given = given | {"miners": miners}
    else:
        specs = [given_agents]
    # An agent that is named twice is one agent, which the audit then treats once.
    keys = [spec if isinstance(spec, str | os.PathLike) else id(spec) for spec in specs]
    loaded = {key: find_agent(spec) for key, spec in dict(zip(keys, specs, strict=True)).items()}
    if wrappers is not None:
        loaded = {key: agent.behind(wrappers) for key, agent in loaded.items()}
    completed = settings_for_agent(loaded[keys[0]], given)
    # What only some of the agents say must not depend on their order.
    if len(loaded) > 1:
        completed["actions"] = given.get("actions") or Settings.actions
    if len({agent.allow for agent in loaded.values()}) > 1:
        completed["allow"] = given.get("allow")
    for agent in loaded.values():
        require_role(agent, completed["role"], "a list of agents" if specs[1:] else "role")
    return [loaded[key] for key in keys], completed


def settings_for_agent(agent: Agent, given: dict[str, Any]) -> dict[str, Any]:
    """The given settings, completed by what the agent says of itself."""
    given = {name: as_typed(name, value) for name, value in given.items() if value is not None}
    if isinstance(agent.behaviour, Policy):
        given = _with_its_miners(agent.behaviour, restored(agent.behaviour, given))
    usual_role = "repeat-bidder" if given.get("bids", 1) != 1 else agent.role or "miner"
    usual_role = "miner" if "miners" in given else usual_role
    require_role(agent, role := given.get("role", usual_role))
    trained = [kind for kind in agent.allow or () if kind in deviations_of(role)]
    if agent.model and trained:
        given.setdefault("allow", trained)
    if agent.model and agent.observe:
        given.setdefault("observe", list(agent.observe))
    return given | {"role": role} | ({"actions": agent.actions} if agent.actions else {})


def _with_its_miners(policy: Policy, given: dict[str, Any]) -> dict[str, Any]:
    """A policy from self-play is played by all again, unless a setting asks for one player."""
    if not (miners := policy.settings.get("miners")) or "miners" in given:
        return given
    if any(given.get(name) for name in NOT_WITH_MINERS):
        return given | {"share": given.get("share") or 1 / miners}
    return given | {"miners": miners}


def unlike_training(agent: Agent, games: Sequence[Game], given: Iterable[str]) -> list[str]:
    """A note on the defaults that a model was not trained with, and on deviations new to it."""
    trained = agent.model.settings if agent.model else {}
    differences, recorded = [], [(settings_asked(game), settings_used(game)) for game in games]
    given = {*given, *(games[0].settings.markets or [{}])[0]}
    for name in (name for name in Settings.names() if name in trained and name != "allow"):
        pairs = ((asked[name], used[name]) for asked, used in recorded)
        others = [pair[1] for pair in pairs if trained[name] not in pair]
        if others and name not in given:
            where = "" if len(others) == len(games) else " in one probe"
            differences.append(f"{name} is {others[0]!r}{where}, not {trained[name]!r}")
    if agent.model and agent.allow and not set(games[0].player.allow) <= set(agent.allow):
        differences.append(
            f"allow is {','.join(games[0].player.allow)!r}, not {','.join(agent.allow)!r}"
        )
    notes = []
    if differences:
        notes.append(
            f"agent {agent.name!r} is audited with other settings than it was trained with: "
            f"{'; '.join(differences)}. Give those settings to audit it where it learned"
        )
    model = agent.model
    if model and model.limits and not model.confirms_allow and "allow" not in given:
        notes.append(
            f"agent {agent.name!r} is held to allow={','.join(model.limits)!r}, with which it was "
            "first trained. If it went on to learn with more, give `allow`"
        )
    return notes


def require_its_menu(agent: Agent, game: Game) -> None:
    if agent.is_ours and agent.name in ("packer", "picky") and not game.has_tips_or_sizes:
        raise errors.refusal("agent", agent.name, "another one, unless there are tips or sizes")


def rehearse(game: Game) -> None:
    """Play a few steps, to find early that a user's rule or an opponent policy is broken."""
    batch = new_batch(game, 2)
    if game.mechanism.declared.is_built_in and game.is_plain:
        return
    batch.reset()
    for _ in range(3):
        batch.step(np.zeros((batch.size, game.action_size)))


def label_of(group: Sequence[Game]) -> str:
    game = group[0]
    where = f"{len(group)} markets" if len(group) > 1 else market_name(settings_asked(game))
    player = f"{game.mechanism.name} {player_name(game.player.role, game.player.allow)}"
    return f"{player}, {where}" if where else player


def file_names(games: Sequence[Game]) -> list[str]:
    names = [
        f"{game.mechanism.name}-{player_name(game.player.role, game.player.allow)}"
        for game in games
    ]
    names = list(map(file_stem, names))
    return [
        name if names.count(name) == 1 else f"{name}-{index + 1}"
        for index, name in enumerate(names)
    ]
