"""Every setting of a game, with its default and its limits.

A setting has one name as a flag, a keyword and a JSON key. The command line is derived from
these classes, so this module must stay quick to import.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from dpp_gym import checks

if TYPE_CHECKING:
    Spec = Any  # In Python: text, a number, a path or an object.
else:
    Spec = str  # On the command line: text.

MAX_BIDDERS = 100_000
MAX_SLOTS = 50_000
MAX_CAPACITY = 10**12
MAX_ENVS = 65_536
MAX_BIDS_IN_BATCH = 100_000_000
MAX_JOBS = 1024
MAX_PENDING = 1_000_000
MAX_OWN_BIDS = 1000
MIN_SHARE = 0.001
MIN_ALPHA = 0.0001
MAX_TIP = 1e6

PER_GWEI = {"wei": 1e9, "gwei": 1.0, "ether": 1e-9}
SATOSHIS = {"sat": 1.0, "btc": 1e8}
ACTIONS = ("menu", "discrete", "continuous", "raw")
ROLES = ("miner", "bidder", "repeat-bidder", "patient-bidder")
MINER_DEVIATIONS = ("select", "withhold", "pad")
BIDDER_DEVIATIONS = ("overbid", "underbid")

_RANGES: dict[str, tuple[Any, Any]] = {
    "capacity": (1, MAX_CAPACITY),
    "alpha": (MIN_ALPHA, 0.9999),
    "delta": (0.001, 1000.0),
    "burn": (0.0, 1.0),
    "horizon": (1, 10**9),
    "initial_price": (1e-100, 1e100),
    "patience": (0, 1000),
    "waiting_cost": (0.0, 1.0),
    "share": (MIN_SHARE, 1.0),
    "fake_bid_cap": (1.0, 1e6),
    "bids": (1, MAX_OWN_BIDS),
    "seed": (0, checks.MAX_SEED),
    "episodes": (1, MAX_ENVS),
    "burn_in": (0, 10**9),
    "tolerance": (0.0, 1000.0),
    "jobs": (1, MAX_JOBS),
    "steps": (1, 10**10),
    "seeds": (1, 100),
    "rounds": (1, 100),
}
_HYPER: dict[str, tuple[Any, Any]] = {
    "lanes": (1, MAX_ENVS),
    "rollout": (2, 4096),
    "batch": (2, 10**7),
    "epochs": (1, 100),
    "rate": (0.0, 1.0),
    "gamma": (0.0, 1.0),
    "gae_lambda": (0.0, 1.0),
    "entropy": (0.0, 10.0),
    "honest_start": (-20.0, 20.0),
    "cutoff": (0.5, 1000.0),
    "spread": (0.001, 10.0),
    "width": (1, 4096),
    "depth": (1, 16),
}
_CHOICES = {
    "unit": (*PER_GWEI, *SATOSHIS),
    "allocation": ("rm", "mv"),
    "sizes": ("equal", "mixed", "file"),
    "actions": ACTIONS,
    "role": ROLES,
}


def _read_tip(tip: object) -> float | str:
    if checks.spelt(tip, ["file"]):
        return "file"
    try:
        return checks.number("tip", checks.typed_number(tip), 0, MAX_TIP)
    except ValueError:
        raise checks.refusal("tip", tip, f"file, or a number from 0 to {MAX_TIP:g}") from None


def _read_column(setting: str, name: object) -> str:
    if not isinstance(name, str):
        raise checks.refusal(setting, name, "the name of a column")
    return name


def _read_hyper(given: object) -> dict[str, float]:
    hyper = checks.named_numbers("hyper", given)
    checks.known_keys(hyper, _HYPER, "hyperparameter")
    return {
        name: checks.in_range(f"{name} in hyper", value, *_HYPER[name])
        for name, value in hyper.items()
    }


_READERS: dict[str, Callable[[Any], Any]] = {
    "hyper": _read_hyper,
    "column": functools.partial(_read_column, "column"),
    "block_column": functools.partial(_read_column, "block_column"),
    "tip": _read_tip,
    "params": lambda given: checks.named_numbers("params", given),
}


@dataclass(frozen=True, kw_only=True)
class _Checked:
    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            name, value = field.name, getattr(self, field.name)
            if value is None and field.default is None:
                continue
            if name in _RANGES:
                self._set(name, checks.in_range(name, value, *self._range_of(name)))
            elif name in _CHOICES:
                self._set(name, checks.one_of(name, value, _CHOICES[name]))
            elif name in _READERS:
                self._set(name, _READERS[name](value))
            elif isinstance(field.default, bool):
                self._set(name, checks.flag(name, value))

    def _range_of(self, name: str) -> tuple[Any, Any]:
        is_audit = name == "episodes" and isinstance(self, AuditSettings)
        return (8, MAX_ENVS) if is_audit else _RANGES[name]  # An interval needs several.

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in dataclasses.fields(cls)]

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        checks.known_keys(keywords, cls.names())
        return cls(**keywords)

    def keywords(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.names()}


@dataclass(frozen=True, kw_only=True)
class FileSettings(_Checked):
    """How to read a file of transactions."""

    column: str | None = None
    """The file's column of values. Unset: the fee cap where there is one, else the gas price."""
    block_column: str | None = None
    """The file's column of block numbers. Unset: recognised by its name."""
    unit: str | None = None
    """Of the file's prices: wei, gwei or ether; for Bitcoin's fees, sat or btc."""


@dataclass(frozen=True, kw_only=True)
class CheckSettings(_Checked):
    """A rule to hold against a file of block headers."""

    mechanism: Spec = "ethereum"
    """A name such as ethereum, base or blobs, or your own FILE.py."""
    params: Spec | None = None
    """The mechanism's own parameters, as in denominator=250,elasticity=6."""
    alpha: float | None = None
    """For a rule that takes it. Unset: the mechanism's own."""
    delta: float = 1.0
    """For a rule that takes it."""
    unit: str | None = None
    """Of the base fee: wei, gwei or ether. Unset: wei, if the numbers are whole."""


@dataclass(frozen=True, kw_only=True)
class MarketSettings(FileSettings):
    """A mechanism and the market that it serves."""

    mechanism: Spec | None = None
    """A name such as wdpp, udpp, twdpp or eip1559, or your own FILE.py. Commas give several."""
    demand: Spec = "bursty"
    """Bidders a block: slack, excess, congested, shock, bursty, N, poisson:MEAN or a file."""
    values: Spec = "uniform"
    """What bidders will pay: uniform, exponential, pareto, constant, NAME:SCALE or a file."""
    allocation: str | None = None
    """How honest miners fill a block: rm (at random) or mv (highest bids)."""
    capacity: int | None = None
    """Room in a block, in the unit of the sizes. Unset: 100, or 100 of a file's mean size."""
    sizes: str | None = None
    """Of transactions: equal, mixed (1, 3 or 10) or file. Unset: equal; for a chain, the file's."""
    tip: Spec | None = None
    """What honest bidders add to the price, as a fraction of the median value; or file."""
    params: Spec | None = None
    """The mechanism's own parameters, as in denominator=16,elasticity=4."""
    alpha: float | None = None
    """How fast the price moves. Unset: the mechanism's own, 1/16 for most."""
    delta: float = 1.0
    """A full block raises the price by the fraction alpha * delta."""
    burn: float | None = None
    """The fraction of payments that the miner does not receive. Unset: the mechanism's own."""
    horizon: int | None = None
    """Blocks in an episode. Unset: 3000, or all blocks of a replayed file."""
    initial_price: float | None = None
    """The first block's price. Unset: where honest play settles."""
    patience: int | None = None
    """Blocks that an unserved bid stays in the mempool. Unset: 0, or 5 for a patient-bidder."""
    waiting_cost: float = 0.01
    """The fraction of its value that a bid loses in each block that it waits."""


@dataclass(frozen=True, kw_only=True)
class SeededSettings(MarketSettings):
    """A market, and the draws in it."""

    seed: int = 0
    """The same seed gives the same result."""


@dataclass(frozen=True, kw_only=True)
class SimulateSettings(SeededSettings):
    """A market in which everyone is honest, and how long to watch it."""

    episodes: int = 32
    """Independent episodes behind each mean."""


@dataclass(frozen=True, kw_only=True)
class Settings(MarketSettings):
    """A market, and the one player in it who may deviate."""

    role: str | None = None
    """Who deviates: miner, bidder, repeat-bidder or patient-bidder."""
    share: float | None = None
    """The miner's chance to build each block. Unset: 0.3, or 1 for a sequencer."""
    allow: Spec | None = None
    """all, or some with commas: select, withhold, pad; for bidders overbid, underbid, wait."""
    myopic: bool = False
    """The miner counts the current block's revenue alone."""
    actions: str = "menu"
    """menu: named moves. discrete: those as one number. continuous: a few dials. raw: anything."""
    fake_bid_cap: float = 10.0
    """The highest fake bid, as a multiple of the price."""
    bids: int = 1
    """How many of each block's bids a repeat-bidder holds."""
    other_miners: Spec | None = None
    """An agent that builds all blocks but the player's. Unset: they are honest."""
    other_bidders: Spec | None = None
    """An agent that places all bids but the player's. Unset: they are truthful."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bids > 1 and self.role != "repeat-bidder":
            raise checks.refusal("bids", self.bids, "1 unless the role is repeat-bidder")
        if self.myopic and self.role == "repeat-bidder":
            raise checks.refusal("myopic", True, "false for a repeat-bidder (or use a bidder)")
        if self.allow is not None:
            self._set("allow", _read_allow(self.allow, self.role))


@dataclass(frozen=True, kw_only=True)
class AuditSettings(SeededSettings, Settings):
    """A game, and how closely to measure a player in it."""

    episodes: int = 256
    """Independent episodes behind each interval."""
    burn_in: int | None = None
    """Blocks played but not counted, before each episode. Unset: until the price has answered."""
    tolerance: float = 0.0005
    """The smallest gain that counts, as a fraction."""
    skip_solver: bool = False
    """Play only the agent: no optimum, and no baselines in its place. Nothing is then robust."""
    jobs: int | None = None
    """Processes to use. Unset: one a core."""


@dataclass(frozen=True, kw_only=True)
class LearnSettings(AuditSettings):
    """A game, and how long to learn in it."""

    steps: int | None = None
    """PPO steps a player, rounded up to whole rollouts. Unset: until learning stops."""
    hyper: Spec | None = None
    """PPO's hyperparameters, as in rate=1e-3,gamma=0.99. docs/agents.md lists them."""
    tensorboard: bool = False
    """Write TensorBoard logs to the run folder."""


@dataclass(frozen=True, kw_only=True)
class TrainSettings(LearnSettings):
    """A game, how to learn in it, and from where."""

    seeds: int = 1
    """Train that many times, from seed on. The best is chosen, and then measured afresh."""
    start_from: Spec | None = None
    """A saved policy to go on from. It brings its settings, which those given here override."""


@dataclass(frozen=True, kw_only=True)
class UnravelSettings(LearnSettings):
    """A market, and how long miners and bidders reply to each other in it."""

    rounds: int = 6
    """The most replies. Miners go first."""
    episodes: int = 128
    """Independent episodes behind each interval."""


def as_typed(name: str, value: object) -> Any:
    """The value of a setting, if it is a number, a choice or neither, as it would be kept."""
    if name in _RANGES:
        return checks.in_range(name, value, *_RANGES[name])
    return checks.one_of(name, value, _CHOICES[name]) if name in _CHOICES else value


def deviations_of(role: str | None) -> tuple[str, ...]:
    if role in (None, "miner"):
        return MINER_DEVIATIONS
    return (*BIDDER_DEVIATIONS, "wait") if role == "patient-bidder" else BIDDER_DEVIATIONS


def _read_allow(allow: object, role: str | None) -> tuple[str, ...]:
    kinds = [kind.lower() if isinstance(kind, str) else kind for kind in checks.listed(allow)]
    if role is None and kinds and kinds[0] in BIDDER_DEVIATIONS:
        role = "bidder"
    known = deviations_of(role)
    if "wait" in kinds and "wait" not in known:
        raise checks.refusal("allow", allow, "without wait, unless the role is patient-bidder")
    if kinds == ["all"]:
        return known
    if not kinds:
        raise checks.refusal("allow", allow, f"one or more of {', '.join(known)}")
    asked = {checks.one_of("allow", kind, known) for kind in kinds}
    return tuple(kind for kind in known if kind in asked)
