"""From settings to the game of each of their markets. Each plug-in and file is read once."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

from dpp_gym.engine.game import Game
from dpp_gym.inputs import checks, errors, plugins
from dpp_gym.markets import Market, load_market
from dpp_gym.mechanisms.loaded import load_mechanism
from dpp_gym.players.finding import find_agent, made_for_a_game
from dpp_gym.players.spaces import require_same_shapes
from dpp_gym.settings import AGENT_SETTINGS, MAX_MARKETS, FileSettings, Settings

Asked = TypeVar("Asked", bound=Settings)
_OF_A_MARKET = "demand", "values", "demand_elasticity", *FileSettings.names()


def with_plugins(settings: Asked) -> Asked:
    """With their agents loaded, and their markets' mechanisms, so that all games share those."""
    markets = settings.markets and [own | _agents_in(own) for own in settings.markets]
    for own in markets or ():
        own |= {"mechanism": load_mechanism(own["mechanism"])} if "mechanism" in own else {}
    return dataclasses.replace(settings, **_agents_in(settings.keywords()), markets=markets)


def _agents_in(given: Mapping[str, Any]) -> dict[str, Any]:
    specs = {name: given.get(name) for name in AGENT_SETTINGS}
    if made_for_a_game(specs["against"]):
        del specs["against"]
    return {
        name: dataclasses.replace(find_agent(spec), name=plugins.name_of(spec))
        for name, spec in specs.items()
        if spec is not None
    }


class Loader:
    """It keeps the markets that it has read."""

    def __init__(self) -> None:
        self._markets: dict[str, tuple[Market, Settings]] = {}

    def games(self, settings: Asked) -> list[Game[Asked]]:
        """In the settings of each, `markets` is its own alone, with each key that any one has."""
        settings = with_plugins(settings)
        if not settings.markets:
            return [self._game(settings)]
        usual = {name: getattr(settings, name) for own in settings.markets for name in own}
        whole = (usual | own for own in settings.markets)
        return [self._game(dataclasses.replace(settings, **own, markets=[own])) for own in whole]

    def _game(self, settings: Asked) -> Game[Asked]:
        key = repr([getattr(settings, name) for name in _OF_A_MARKET])
        if key not in self._markets:  # The key may hold an object's address, so keep the object.
            if len(self._markets) > MAX_MARKETS:  # A curriculum may ask for a new one each time.
                self._markets.clear()
            self._markets[key] = load_market(settings), settings
        return Game(settings, self._markets[key][0])


def _require_keywords(keywords: Iterable[str]) -> None:
    for key in keywords:
        try:
            errors.known_keys([key], Settings.names())
        except ValueError as error:
            raise errors.UnknownKeyword(f"unexpected keyword argument {key!r}: {error}") from None


class Games:
    """Those of an environment that plays one of `roles`, by default the first: one a market."""

    fixed_by = ""
    """The task that allows no change."""

    def __init__(
        self, roles: Sequence[str], keywords: dict[str, Any], loader: Loader | None = None
    ) -> None:
        _require_keywords(keywords)
        role = checks.one_of("role", keywords.get("role") or roles[0], roles)
        own = {"role": role, "mechanism": load_mechanism(keywords.get("mechanism"))}
        self._settings = with_plugins(Settings.from_keywords(keywords | own))
        self._roles, self._loader = roles, loader or Loader()
        self.each = self._loader.games(self._settings)
        require_same_shapes(self.each, "markets")

    def changed(self, options: Mapping[str, Any]) -> "Games":
        """The options override the markets' own settings too."""
        if self.fixed_by:
            raise ValueError(f"{self.fixed_by} fixes its game, so reset takes no options")
        errors.known_keys(options, Settings.names(), "setting to give as an option")
        markets = self._settings.markets or ()
        rest = [{name: own[name] for name in own if name not in options} for own in markets]
        keywords = self._settings.keywords() | {"markets": rest or None} | dict(options)
        if (self._settings.role == "miner") != (keywords["role"] == "miner"):
            raise errors.refusal("role", keywords["role"], f"{self._settings.role}, as it was")
        # A file that the options name may have been rewritten since it was read.
        names_data = options.keys() & {"demand", "values", "markets"}
        games = Games(self._roles, keywords, Loader() if names_data else self._loader)
        require_same_shapes([self.each[0], games.each[0]], "options")
        if games._settings.observe != self._settings.observe:
            raise errors.refusal("observe", keywords["observe"], "as it was")
        return games
