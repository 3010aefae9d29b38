"""What results and policies record about the game that produced them."""

from collections.abc import Sequence
from typing import Any

from dpp_gym.engine.setup import Setup
from dpp_gym.inputs import plugins
from dpp_gym.results import File, Provenance
from dpp_gym.settings import AGENT_SETTINGS


def settings_asked(game: Setup) -> dict[str, Any]:
    """The settings as the user gave them, with names in place of files and objects."""
    asked = game.settings.keywords()
    for name in (*AGENT_SETTINGS, "start_from"):
        if asked.get(name) is not None:
            asked[name] = plugins.name_of(asked[name])
    labels = {"demand": game.market.demand.label, "values": game.market.values.label}
    asked |= labels | {"mechanism": game.mechanism.name}
    own = [{name: asked[name] for name in market} for market in asked["markets"] or ()]
    return asked | {"markets": own or None}


def settings_of_all(games: Sequence[Setup]) -> dict[str, Any]:
    """The settings of the first game, with the `markets` of all the games."""
    asked = list(map(settings_asked, games))
    return asked[0] | {"markets": [own for each in asked for own in each["markets"] or ()] or None}


def settings_used(game: Setup) -> dict[str, Any]:
    """The settings with every default filled in."""
    return (
        settings_asked(game)
        | game.filled_in
        | {"allow": list(game.player.allow), "demand_elasticity": game.settings.elasticity_used}
    )


def files_of(game: Setup) -> dict[str, File]:
    files = {"data": game.market.file, "mechanism": game.mechanism.file}
    for name in (*AGENT_SETTINGS, "start_from"):
        files[name] = getattr(getattr(game.settings, name, None), "file", None)
    return {name: file for name, file in files.items() if file}


def provenance_of(game: Setup) -> Provenance:
    return {
        "mechanism": game.mechanism.name,
        "settings": settings_used(game),
        "files": files_of(game),
    }
