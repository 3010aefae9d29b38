"""From a point, as a TOML file writes it, to a checked cell."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dpp_gym.audit.holder import require_holder
from dpp_gym.engine.game import Game
from dpp_gym.inputs import checks, errors, paths, plugins
from dpp_gym.markets.demand import named_demand
from dpp_gym.markets.values import is_named
from dpp_gym.mechanisms.loaded import Loaded, load_mechanism
from dpp_gym.players.agents import require_role
from dpp_gym.players.finding import HOLDER, find_agent, is_baseline
from dpp_gym.players.games import Loader
from dpp_gym.players.opponents import new_batch
from dpp_gym.settings import AGENT_SETTINGS, LearnSettings
from dpp_gym.studies.caveats import Caveats
from dpp_gym.studies.notices import long_burn_in, surprises
from dpp_gym.studies.plan import params_among
from dpp_gym.studies.sweep.cells import MADE_IN_A_CELL, PPO, Cell, method_of
from dpp_gym.studies.sweep.toml_file import as_list, nested
from dpp_gym.studies.sweep.user_files import UserFiles, user_files_of

_CODE = ("mechanism", *AGENT_SETTINGS, "agent")
# Any other setting is in a cell's key only where it is set, so a new one leaves stored cells valid.
_ALWAYS_IN_A_KEY = """column unit mechanism demand values allocation capacity sizes tip params alpha
    delta burn horizon initial_price patience waiting_cost role share allow myopic actions bids
    fake_bid_cap other_miners other_bidders seed episodes tolerance skip_solver jobs tensorboard
""".split()  # noqa: SIM905


class Points:
    """Paths start at `folder`. The `mechanisms` share out the params, and PPO has the `seeds`."""

    def __init__(
        self, folder: Path, files: Any, mechanisms: Sequence[Any] = (), seeds: Sequence[int] = ()
    ) -> None:
        self._folder, self._mechanisms, self._seeds = folder, mechanisms, seeds
        self._extras = [self._existing("files", name) for name in as_list(files)]
        self._loaded = functools.cache(load_mechanism)
        self._loader = Loader()
        self._user_files: dict[str, UserFiles] = {}
        self._notices = errors.Notices()
        self.caveats = Caveats()

    def mechanism(self, written: Any) -> Loaded:
        return self._loaded(self.located("mechanism", written))

    def game(self, point: dict[str, Any]) -> Game[LearnSettings]:
        """The game at a point, checked as far as is possible without playing it."""
        given = {name: self.located(name, value) for name, value in point.items()}
        agent = given.pop("agent")
        loaded = None if agent in MADE_IN_A_CELL else find_agent(agent)
        given.setdefault("role", (loaded and loaded.role) or "miner")
        if loaded:
            require_role(loaded, given["role"])
            given.setdefault("allow", loaded.allow)
        given = nested(given) | {"mechanism": self.mechanism(point["mechanism"])}
        if "params" in given:
            mechanisms = list(map(self.mechanism, self._mechanisms))
            params = checks.named_numbers("params", given["params"])
            given["params"] = params_among(given["mechanism"], mechanisms, params)
        (game,) = self._loader.games(LearnSettings(**given))
        new_batch(game, 1)
        if agent == HOLDER:
            require_holder(game)
        return game

    def cell(self, point: dict[str, Any]) -> Cell:
        game = self.game(point)
        settings, agent = game.settings, point["agent"]
        self._notices.give(surprises(game) + long_burn_in(game))
        self.caveats.add(game)
        kept = {
            name: value
            for name, value in settings.keywords().items()
            if name in _ALWAYS_IN_A_KEY or value != getattr(LearnSettings, name)
        }
        kept.update(capacity=game.capacity, share=game.share)
        if not game.has_tips_or_sizes and not settings.params and not game.mechanism.usual_settings:
            for name in ("sizes", "tip", "params"):  # Keys from before these settings still hold.
                del kept[name]
        if "episodes" not in point:  # The solver then chooses its own number.
            del kept["episodes"]
        if agent != PPO or not settings.hyper:
            kept.pop("hyper", None)
        kept["steps"] = settings.steps if agent == PPO else None
        code = {name: self.located(name, point[name]) for name in _CODE if name in point}
        kept |= {name: self._with_files(spec) for name, spec in code.items()}
        seeds = tuple(self._seeds or [settings.seed]) if agent == PPO else ()
        agent = kept.pop("agent")
        known = game.mechanism, game.market, method_of(game, agent), game.allocation_for(False)
        return Cell(point, kept, agent, seeds, *known)

    def located(self, name: str, value: Any) -> Any:
        """The value, with the file's folder before it if it is a path."""
        if name in _CODE and not isinstance(value, str):
            raise errors.refusal(name, value, "a name or a file")
        if not isinstance(value, str) or name not in (*_CODE, "demand", "values"):
            return value
        is_name = is_named(value) if name == "values" else name == "demand" and named_demand(value)
        is_name = is_name or value in MADE_IN_A_CELL or is_baseline(value)
        path = self._folder / paths.expanded(value)
        is_path = plugins.split(value) or (paths.is_file if name in _CODE else paths.is_data)(path)
        return str(path) if is_path and not is_name else value

    def _with_files(self, spec: str | None) -> Any:
        is_name = spec in (None, *MADE_IN_A_CELL) or is_baseline(spec)
        if spec is None or is_name or not (plugins.split(spec) or paths.is_file(spec)):
            return spec
        if spec not in self._user_files:
            self._user_files[spec] = user_files_of(spec, self._extras)
        return self._user_files[spec]

    def _existing(self, key: str, name: Any) -> Path:
        if not isinstance(name, str) or not paths.is_file(
            path := self._folder / paths.expanded(name)
        ):
            raise errors.refusal(key, name, "a file that exists")
        return path
