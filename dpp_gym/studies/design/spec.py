"""Reading and checking a design's file."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

from dpp_gym.engine.game import Game
from dpp_gym.inputs import checks, errors
from dpp_gym.mechanisms.parameters import own_params
from dpp_gym.players.finding import OPTIMAL
from dpp_gym.results import Keywords
from dpp_gym.settings import MAX_BIDDERS, MINER_DEVIATIONS, AuditSettings, deviations_of
from dpp_gym.solver.solve import why_not_covered
from dpp_gym.studies.design.ranges import read_ranges
from dpp_gym.studies.sweep.points import Points
from dpp_gym.studies.sweep.toml_file import TomlFile, flattened, require_known
from dpp_gym.studies.sweep.words import place

LIMITS = ("off_chain_gain", "price_volatility", "blocks_to_settle")
MAX_TRIALS, MAX_MARKETS = 1000, 100
_NOT_SETTINGS = "jobs", "skip_solver", "markets", "trace", "against", "observe", "miners"
_SETTINGS = [name for name in AuditSettings.names() if name not in _NOT_SETTINGS]
_OWN_KEYS = ("trials", "allow_vacuous", "files", "search", "limits", "markets", "unseen")
_OF_ALL_MARKETS = ("mechanism", "role", "seed", "tolerance")


class DesignSpec:
    """A family of rules, the markets that a rule must be robust in, and its limits there."""

    def __init__(self, source: TomlFile) -> None:
        keys = source.table
        require_known(keys, [*_SETTINGS, *_OWN_KEYS])
        own = {name: keys.pop(name) for name in _OWN_KEYS if name in keys}
        self.trials = checks.in_range("trials", own.get("trials", 40), 1, MAX_TRIALS)
        self.allow_vacuous = checks.flag("allow_vacuous", own.get("allow_vacuous", False))
        self.points = Points(source.folder, own.get("files", []))
        self.fixed = {"mechanism": "twdpp"} | _settings_in(keys, "the design")
        mechanism = self.points.mechanism(self.fixed["mechanism"])
        self.ranges = read_ranges(_table(own, "search"), own_params(mechanism))
        if not self.ranges:
            raise ValueError("the design needs [search], with a range such as alpha = [0.01, 0.5]")
        self.limits = {
            name: checks.in_range(f"{name} in [limits]", most, 0.0, 1e9)
            for name, most in _table(own, "limits").items()
        }
        errors.known_keys(self.limits, LIMITS, "key of [limits]")
        self._refuse_searched(self.fixed, "the design")
        self.roles = ["miner", "bidder"]
        """Those that must gain nothing. A bidder is checked and reported even if it is not one."""
        if "role" in self.fixed:
            self.roles = [checks.one_of("role", self.fixed.pop("role"), self.roles)]
        self.notes: list[str] = []
        self.middle = {
            name: span.rounded((span.low + span.high) / 2) for name, span in self.ranges.items()
        }
        self.markets = self._markets(own.get("markets", [{}]), "markets")
        if not self.markets:
            raise errors.refusal("markets", [], "one table or more, each under [[markets]]")
        game = self.game(self.middle, self.markets[0])
        self.seed, self.tolerance = game.settings.seed, game.settings.tolerance
        self._check_ranges(game)
        self._check_solver()
        self.unseen = self._markets(own["unseen"], "unseen") if "unseen" in own else self._nearby()

    def point(self, rule: Keywords, market: Keywords, role: str = "miner") -> Keywords:
        """As a sweep would write it. `allow` is kept for the role that it fits."""
        point = self.fixed | market | rule | {"role": role, "agent": OPTIMAL}
        if "params" in rule:  # Another mechanism, with none of this one's
            point = {name: each for name, each in point.items() if not name.startswith("params")}
        kinds = [str(kind).lower() for kind in checks.listed(point.get("allow", "all"))]
        if kinds and set(kinds) <= set(
            deviations_of("bidder") if role == "miner" else MINER_DEVIATIONS
        ):
            del point["allow"]
        return point

    def game(self, rule: Keywords, market: Keywords, role: str = "miner") -> Game:
        return self.points.game(self.point(rule, market, role))

    def defaults(self) -> Keywords | None:
        """The rule as it stands, if that lies in the ranges."""
        try:
            game = self.game({}, self.markets[0])
        except ValueError:
            return None
        known = {"alpha": game.alpha, "delta": 1.0, "burn": game.burn, "capacity": game.capacity}
        known |= {f"params.{name}": value for name, value in game.params.items()}
        rule = {name: known.get(name, -1e101) for name in self.ranges}
        is_inside = all(span.low <= rule[name] <= span.high for name, span in self.ranges.items())
        return rule if is_inside else None

    def _refuse_searched(self, settings: Keywords, where: str) -> None:
        for name in settings.keys() & self.ranges.keys():
            raise ValueError(f"{where} fixes {name!r}, and [search] has a range for it: keep one")

    def _markets(self, tables: Any, key: str) -> list[Keywords]:
        if not isinstance(tables, list) or not all(isinstance(each, dict) for each in tables):
            raise errors.refusal(key, tables, f"a list of tables, each under [[{key}]]")
        if len(tables) > MAX_MARKETS:
            raise ValueError(
                f"the design has {len(tables):,} {key}, and the limit is {MAX_MARKETS}"
            )
        markets = []
        for number, table in enumerate(tables, 1):
            where = f"entry {number} of [[{key}]]"
            with _in(where):
                _refuse_misplaced(table)
                errors.known_keys(
                    table, [name for name in _SETTINGS if name not in _OF_ALL_MARKETS], "key"
                )
            markets.append(market := _settings_in(table, where))
            self._refuse_searched(market, where)
            with _in(where if market else "the design"):
                self.game(self.middle, market)
        return markets

    def _check_ranges(self, game: Game) -> None:
        reads = game.update_names
        for name, span in self.ranges.items():
            if name in ("alpha", "delta") and not reads(name):
                raise ValueError(
                    f"[search] has {name!r}, which {game.mechanism.name} does not read"
                )
            for end in span[:2]:
                with _in(f"[search], at {name} = {end:g}"):
                    self.game(self.middle | {name: end}, self.markets[0])

    def _check_solver(self) -> None:
        for role, market in itertools.product(list(self.roles), self.markets):
            unsolved = role in self.roles and why_not_covered(self.game(self.middle, market, role))
            if not unsolved:
                continue
            reason = unsolved.reason
            if role == "bidder" and "miner" in self.roles:
                self.roles.remove(role)
                self.notes.append(
                    f"Only miners decide which rule is certified, because of the solver: {reason}. "
                    "A bidder's gain is searched for and shown."
                )
            else:
                raise ValueError(
                    f"no rule of mechanism {self.fixed['mechanism']!r} could be certified in "
                    f"the market ({label_of(market)}): that takes the solver, but {reason}"
                )

    def _nearby(self) -> list[Keywords]:
        """Markets that differ from the searched ones in one respect each."""
        found: list[Keywords] = []
        for change, market in zip(range(4), itertools.cycle(self.markets)):
            game = self.game(self.middle, market)
            bidders = min(game.market.demand.usual, MAX_BIDDERS / 2)
            is_exponential = game.market.values.label.startswith("exponential")
            changes: list[Keywords] = [
                {"share": min(1.0, 2 * game.share)},
                {"demand": f"poisson:{1.5 * bidders:g}"},
                {"values": "uniform" if is_exponential else "exponential"},
                {"demand": f"poisson:{0.75 * bidders:g}"},
            ]
            nearby = market | changes[change]
            with contextlib.suppress(ValueError):  # Such as a file's sizes without its values
                key = self.points.cell(self.point(self.middle, nearby)).key
                known = [
                    self.points.cell(self.point(self.middle, each)).key
                    for each in self.markets + found
                ]
                if key not in known:
                    found.append(nearby)
        return found


def label_of(market: Keywords) -> str:
    return place(market, market) or "as set"


def _refuse_misplaced(table: Keywords) -> None:
    """In TOML, a key at the end of the file belongs to the last table."""
    for name in table:
        if name in (*_OWN_KEYS, *_OF_ALL_MARKETS):
            raise ValueError(f"{name!r} is for the whole design: move it above the first table")


def _table(own: Keywords, key: str) -> Keywords:
    if not isinstance(table := own.get(key, {}), dict):
        raise errors.refusal(key, table, f"a table, under [{key}]")
    with _in(f"[{key}]"):
        _refuse_misplaced(table)
    return flattened(table, f"[{key}]")


def _settings_in(table: Keywords, where: str) -> Keywords:
    if isinstance(table.get("params"), str):
        table = table | {"params": checks.named_numbers("params", table["params"])}
    for name, value in table.items():
        if (isinstance(value, list) and name != "allow") or (
            isinstance(value, dict) and name != "params"
        ):
            accepted = (
                "one value. Ranges go under [search], and each market under its own [[markets]]"
            )
            raise errors.refusal(f"{name} in {where}", value, accepted)
    return flattened(table, where)


@contextlib.contextmanager
def _in(where: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"in {where}: {error}") from error
