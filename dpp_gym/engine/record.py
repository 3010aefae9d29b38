"""What results and policies say of the game that they come from."""

from typing import Any

from dpp_gym import plugins
from dpp_gym.engine.setup import Setup
from dpp_gym.results import File, Source

_FILLED_IN = (
    *("allocation", "capacity", "sizes", "tip", "params", "alpha", "burn", "horizon"),
    *("patience", "initial_price", "share", "myopic"),
)


def settings_asked(game: Setup) -> dict[str, Any]:
    """With names in place of files and objects."""
    asked = game.settings.keywords()
    if asked.get("start_from"):
        asked["start_from"] = plugins.name_of(asked["start_from"])
    return asked | {
        "mechanism": game.mechanism.name,
        "demand": game.market.demand.label,
        "values": game.market.values.label,
        "other_miners": plugins.name_of(game.settings.other_miners),
        "other_bidders": plugins.name_of(game.settings.other_bidders),
    }


def settings_used(game: Setup) -> dict[str, Any]:
    used = {name: getattr(game, name) for name in _FILLED_IN}
    return settings_asked(game) | used | {"allow": list(game.allow)}


def files_of(game: Setup) -> dict[str, File]:
    data = game.market.data
    files = {"data": data.file if data else None, "mechanism": game.mechanism.file}
    return {name: file for name, file in files.items() if file}


def source_of(game: Setup) -> Source:
    return {
        "mechanism": game.mechanism.name,
        "settings": settings_used(game),
        "files": files_of(game),
    }
