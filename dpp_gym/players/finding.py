"""Finding an agent by name or file. That happens once, where settings come in."""

import dataclasses
import functools
import os
from pathlib import Path
from typing import Any

from dpp_gym.engine.game import Game
from dpp_gym.inputs import checks, errors, paths, plugins
from dpp_gym.players import guessing
from dpp_gym.players.agents import Agent
from dpp_gym.players.policy import Policy

_MINERS = "honest", "max-value", "min-value", "withholder", "padder", "random", "packer", "picky"
_BIDDERS = "truthful", "overbidder", "shader", "at-price"
_BASELINES = _MINERS + _BIDDERS
MADE_FOR_A_GAME = OPTIMAL, HOLDER = "optimal", "holder"
EQUILIBRIUM = "equilibrium"  # What results call the agent `optimal` of a game with `miners`
# Installed, `agents/` lies inside the package. In a checkout it lies beside it.
_PACKAGE = Path(__file__).parents[1]
_BASELINE_FOLDER = (_PACKAGE if (_PACKAGE / "agents").is_dir() else _PACKAGE.parent) / "agents"


def is_baseline(name: object) -> bool:
    return isinstance(name, str) and name in _BASELINES


def made_for_a_game(agent: Any) -> str | None:
    """The agent's name, if it is one of those."""
    return None if paths.is_file(agent) else checks.spelt(agent, MADE_FOR_A_GAME)


def baselines_for(game: Game) -> tuple[str, ...]:
    """The honest one comes first."""
    applies = {"packer": game.has_tips_or_sizes, "picky": bool(game.tip)}
    names = _MINERS if game.player.is_miner else _BIDDERS
    return tuple(name for name in names if applies.get(name, True))


def find_agent(agent: Any) -> Agent:
    """An agent from a baseline's name, `file.py`, `file.py:name`, a saved policy or an object."""
    if isinstance(agent, Agent):
        return agent
    if not isinstance(agent, str | os.PathLike):
        return guessing.described(getattr(agent, "__name__", type(agent).__name__), agent, agent)
    spec = os.fspath(agent)
    spec = spec if paths.is_file(spec) else checks.spelt(spec, _BASELINES) or spec
    if spec in _BASELINES:
        return _baseline(spec)
    if found := plugins.split(spec):
        return _from_source(*found, plugins.source_of("agent", found[0]))
    if paths.is_file(spec):
        saved = find_agent(Policy.load(path := paths.expanded(spec)))
        return dataclasses.replace(saved, name=path.name, file=plugins.fingerprint(path))
    if made_for_a_game(spec):
        raise ValueError(
            f"agent {spec!r} is made for one player's game, so it cannot play here. "
            "load_agent makes it from that game's settings"
        )
    names = [*_BASELINES, *MADE_FOR_A_GAME]
    accepted = f"one of {', '.join(names)}, a .py file or a saved policy"
    raise errors.refusal("agent", spec, accepted + errors.suggestion(spec, names))


def _baseline(name: str) -> Agent:
    file = "miners.py" if name in _MINERS else "bidders.py"
    module = plugins.run_file("agent", _BASELINE_FOLDER / file)
    behaviour, again = getattr(module, name.replace("-", "_")), functools.partial(_baseline, name)
    return Agent(name, behaviour, module.role, "menu", reload=again, is_ours=True)


def _from_source(path: Path, name: str | None, source: bytes) -> Agent:
    module = plugins.run_file("agent", path, source)
    behaviour = plugins.attribute("agent", module, name or "agent")
    agent = guessing.described(path.name + (f":{name}" if name else ""), behaviour, module)
    again = functools.partial(_from_source, path, name, source)
    return dataclasses.replace(agent, file=plugins.fingerprint(path, source), reload=again)
