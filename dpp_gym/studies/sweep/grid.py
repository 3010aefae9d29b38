"""Reading and checking a sweep's file."""

import itertools
import math
import tomllib
from pathlib import Path
from typing import Any

from dpp_gym import checks, plugins
from dpp_gym.engine.game import Game
from dpp_gym.markets import Market, load_market
from dpp_gym.markets.demand import named_demand
from dpp_gym.markets.values import is_named
from dpp_gym.players.agents import OPTIMAL, find_agent, is_baseline, require_role
from dpp_gym.players.stand_ins import new_batch
from dpp_gym.report.caveats import caveats_of, surprises
from dpp_gym.settings import FileSettings, LearnSettings, as_typed
from dpp_gym.studies.plan import params_among
from dpp_gym.studies.sweep.cells import BASELINES, PPO, Cell, method_of
from dpp_gym.studies.sweep.user_files import UserFiles, user_files_of

MAX_CELLS = 100_000
MAX_BYTES = 2**20
_CODE = ("mechanism", "other_miners", "other_bidders", "agent")
_TABLES = ("params", "hyper")
_OWN_KEYS = ("agent", "seeds", "thresholds", "refine", "files")
_SETTINGS = [name for name in LearnSettings.names() if name not in ("jobs", "tensorboard")]


class Grid:
    """A key with a list is an axis, and any other key is fixed. Paths start at the file."""

    def __init__(self, path: Path) -> None:
        self._folder = path.parent
        self._markets: dict[str, Market] = {}
        self._user_files: dict[str, UserFiles] = {}
        self._notices = checks.Notices()
        self.caveats: dict[str, None] = {}
        keys = {"mechanism": "twdpp", "agent": OPTIMAL} | _read(path)
        plain = [key for key in keys if key.partition(".")[0] not in _TABLES]
        checks.known_keys(plain, [*_SETTINGS, *_OWN_KEYS], "key")
        self.refine = checks.in_range("refine", keys.pop("refine", 3), 0, 20)
        self._extras = [self._existing("files", name) for name in _as_list(keys.pop("files", []))]
        self._seeds = self._take_seeds(keys)
        asked = keys.pop("thresholds", None)
        self.values = {name: _distinct(name, value) for name, value in keys.items()}
        self.axes = {name: values for name, values in self.values.items() if len(values) > 1}
        swept = [name for name in ("share", "burn") if name in self.axes]
        self.thresholds = [
            checks.one_of("thresholds", name, ("share", "burn"))
            for name in (swept if asked is None else checks.listed(asked))
        ]
        if (count := math.prod(map(len, self.axes.values()))) > MAX_CELLS:
            raise ValueError(f"the sweep has {count:,} cells, and the limit is {MAX_CELLS:,}")
        self.cells = [
            self.cell(dict(zip(self.values, point, strict=True)))
            for point in itertools.product(*self.values.values())
        ]

    def _take_seeds(self, keys: dict[str, Any]) -> list[int]:
        """PPO trains once for each of `seeds`. Without PPO they are an axis of `seed`."""
        if "seeds" not in keys:
            return []
        seeds = [checks.seed(seed) for seed in _distinct("seeds", keys.pop("seeds"))]
        if PPO not in _distinct("agent", keys["agent"]):
            if "seed" in keys:
                raise ValueError("give seed or seeds, not both, unless an agent is ppo")
            keys["seed"] = seeds
        return seeds

    def cell(self, point: dict[str, Any]) -> Cell:
        """The cell at a point, checked as far as is possible without playing it."""
        given = {name: self._located(name, value) for name, value in point.items()}
        agent = given.pop("agent")
        loaded = None if agent in (OPTIMAL, PPO, BASELINES) else find_agent(agent)
        given.setdefault("role", (loaded and loaded.role) or "miner")
        if loaded:
            require_role(loaded, given["role"])
            given.setdefault("allow", loaded.allow)
        for name in [name for name in given if "." in name]:
            table, _, key = name.partition(".")
            given[table] = given.get(table, {}) | {key: given.pop(name)}
        if "params" in given:
            mechanisms = [self._located("mechanism", each) for each in self.values["mechanism"]]
            params = checks.named_numbers("params", given["params"])
            given["params"] = params_among(given["mechanism"], mechanisms, params)
        settings = LearnSettings(**given)
        market_key = repr(
            [getattr(settings, name) for name in ("demand", "values", *FileSettings.names())]
        )
        if market_key not in self._markets:
            self._markets[market_key] = load_market(settings)
        game = Game(settings, self._markets[market_key])
        new_batch(game, 1)
        self._notices.give(surprises(game))
        self.caveats |= dict.fromkeys(caveats_of([game]))

        kept = settings.keywords()
        kept.update(capacity=game.capacity, share=game.share)
        if game.is_the_papers and not settings.params and not game.mechanism.usual_settings:
            for name in ("sizes", "tip", "params"):  # Keys from before these settings still hold.
                del kept[name]
        if "episodes" not in given:  # The solver then chooses its own number.
            del kept["episodes"]
        if agent != PPO or not settings.hyper:
            del kept["hyper"]
        if settings.block_column is None:
            del kept["block_column"]
        kept["steps"] = settings.steps if agent == PPO else None
        kept |= {name: self._with_files(kept[name]) for name in _CODE if name in kept}
        seeds = tuple(self._seeds or [settings.seed]) if agent == PPO else ()
        agent = self._with_files(agent)
        return Cell(point, kept, agent, seeds, game.market, method_of(game, agent))

    def _located(self, name: str, value: Any) -> Any:
        """The value, with the file's folder before it if it is a path."""
        if name in _CODE and not isinstance(value, str):
            raise checks.refusal(name, value, "a name or a file")
        if not isinstance(value, str) or name not in (*_CODE, "demand", "values"):
            return value
        is_name = is_named(value) if name == "values" else name == "demand" and named_demand(value)
        is_name = is_name or value in (OPTIMAL, PPO, BASELINES) or is_baseline(value)
        path = self._folder / checks.path(value)
        is_path = plugins.split(value) or (checks.is_file if name in _CODE else checks.is_data)(
            path
        )
        return str(path) if is_path and not is_name else value

    def _with_files(self, spec: str | None) -> Any:
        is_name = spec in (None, OPTIMAL, PPO, BASELINES) or is_baseline(spec)
        if spec is None or is_name or not (plugins.split(spec) or checks.is_file(spec)):
            return spec
        if spec not in self._user_files:
            self._user_files[spec] = user_files_of(spec, self._extras)
        return self._user_files[spec]

    def _existing(self, key: str, name: Any) -> Path:
        if not isinstance(name, str) or not checks.is_file(
            path := self._folder / checks.path(name)
        ):
            raise checks.refusal(key, name, "a file that exists")
        return path


def _read(path: Path) -> dict[str, Any]:
    """The file's keys. Tables only group them, except for `params` and `hyper`."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ValueError("it is larger than 1 MiB, the limit")
        source = plugins.decoded(path.read_bytes())
        text = source if isinstance(source, str) else source.decode("utf-8-sig", errors="replace")
        document = tomllib.loads(text)
    except (OSError, ValueError, RecursionError) as error:
        reason = getattr(error, "strerror", None) or error
        hint = '. A value such as "1/16" or "30%" needs quotes' * ("Expected newline" in str(error))
        raise ValueError(f"cannot read the sweep {str(path)!r}: {reason}{hint}") from error
    keys: dict[str, Any] = {}
    for name, value in document.items():
        for key, entry in _entries(name, value):
            if key in keys:
                raise ValueError(f"the sweep {str(path)!r} sets {key!r} twice")
            keys[key] = entry
    if not keys:
        raise ValueError(f"the sweep {str(path)!r} is empty. Start with share = [0.1, 0.5]")
    return keys


def _entries(name: str, value: Any) -> list[tuple[str, Any]]:
    if not isinstance(value, dict):
        return [(name, value)]
    if name in _TABLES:
        return [(f"{name}.{key}", entry) for key, entry in value.items()]
    return [pair for key, entry in value.items() for pair in _entries(key, entry)]


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _distinct(name: str, value: Any) -> list[Any]:
    values = [as_typed(name.replace("seeds", "seed"), each) for each in _as_list(value)]
    if name == "agent":
        values = [checks.spelt(each, (OPTIMAL, PPO, BASELINES)) or each for each in values]
    if not values or any(values.count(each) > 1 for each in values):
        raise checks.refusal(name, value, "one value, or a list of different ones")
    return values
