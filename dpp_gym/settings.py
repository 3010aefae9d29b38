"""Every setting of a game, with its default and its limits.

A setting has one name as a flag, a keyword and a JSON key, and its docstring is its help. The
command line is derived from these classes, so this module must stay quick to import.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from dpp_gym.inputs import checks, errors
from dpp_gym.inputs.declaring import Declared, about, setting

MAX_BIDDERS = 100_000
MAX_SLOTS = 50_000
MAX_CAPACITY = 10**12
MAX_ENVS = 65_536
MAX_BIDS_IN_BATCH = 100_000_000
MAX_PENDING = 1_000_000
MAX_OWN_BIDS = 1000
MAX_MARKETS = 1024
MAX_VARIANTS = 100
MAX_RUN_LENGTH, MAX_LOOKAHEAD = 1024, 64
MIN_SHARE, MAX_MINERS = 0.001, 1000
MIN_ALPHA = 0.0001
MAX_TIP = 1e6
_FOR_AN_INTERVAL = 8, MAX_ENVS  # episodes

PER_GWEI = {"wei": 1e9, "gwei": 1.0, "ether": 1e-9}
GAS_A_BLOB = 131_072
SATOSHIS = {"sat": 1.0, "btc": 1e8}
ACTIONS = ("menu", "discrete", "continuous", "raw")
ROLES = ("miner", "bidder", "repeat-bidder", "patient-bidder")
OPPONENTS = {"other_bidders": "bidder", "other_miners": "miner"}
AGENT_SETTINGS = (*OPPONENTS, "against")
_OF_ALL_MARKETS = "role", "actions", "observe", "markets"
MINER_DEVIATIONS = ("select", "withhold", "pad")
BIDDER_DEVIATIONS = ("overbid", "underbid")
NOT_WITH_MINERS = {
    "other_miners": "the rest is honest. To audit different agents, give `evaluate` a list of them",
    "against": "gains are over the market in which all are honest",
    "myopic": "a myopic miner leaves the market as it was, so other miners change nothing for it",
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


def _read_tip(_: str, tip: object) -> float | str:
    if checks.spelt(tip, ["file"]):
        return "file"
    try:
        return checks.in_range("tip", tip, 0.0, MAX_TIP)
    except ValueError:
        raise errors.refusal("tip", tip, f"file, or a number from 0 to {MAX_TIP:g}") from None


def _read_column(which: str, name: object) -> str:
    if not isinstance(name, str):
        raise errors.refusal(which, name, "the name of a column")
    return name


def _read_hyper(_: str, given: object) -> dict[str, float]:
    hyper = checks.named_numbers("hyper", given)
    errors.known_keys(hyper, _HYPER, "hyperparameter")
    return {
        name: checks.in_range(f"{name} in hyper", value, *_HYPER[name])
        for name, value in hyper.items()
    }


def _read_observe(_: str, given: object) -> list[str] | None:
    names = [str(name).replace("-", "_") for name in checks.listed(given)]
    if len(set(names)) < len(names):
        raise errors.refusal("observe", given, "different names")
    return names or None


def market_keys() -> list[str]:
    """The settings in which several markets may differ."""
    return [name for name in Settings.names() if name not in _OF_ALL_MARKETS]


def _read_markets(_: str, given: object) -> list[dict[str, Any]]:
    names = market_keys()
    entries = [given] if isinstance(given, str) else checks.listed(given)
    markets: list[Any] = [checks.assigned(e, names) if isinstance(e, str) else e for e in entries]
    if not (0 < len(markets) <= MAX_MARKETS and all(isinstance(each, Mapping) for each in markets)):
        accepted = f"1 to {MAX_MARKETS:,} tables of settings, such as demand=slack,burn=0.8"
        raise errors.refusal("markets", given, accepted)
    errors.known_keys((name for each in markets for name in each), names, "market's setting")
    return list(map(dict, markets))


def _read_vary(_: str, given: object) -> dict[str, list[Any]] | None:
    texts = [given] if isinstance(given, str) else checks.listed(given)
    pairs = (
        given.items() if isinstance(given, Mapping) else [str(t).partition("=")[::2] for t in texts]
    )
    vary = {str(name).strip().replace("-", "_"): checks.listed(values) for name, values in pairs}
    if len(vary) < len(pairs) or not all(map(str.isidentifier, vary)) or not all(vary.values()):
        raise errors.refusal("vary", given, "different names with values, as in denominator=8,16")
    if math.prod(map(len, vary.values())) > MAX_VARIANTS:
        raise errors.refusal("vary", given, f"at most {MAX_VARIANTS} combinations")
    return vary or None


class FileSettings(Declared):
    """How to read a file of transactions."""

    column: str | None = setting(None, "files", _read_column)
    """The file's column of values. Unset: the fee cap where there is one, else the gas price."""
    block_column: str | None = setting(None, "files", _read_column)
    """The file's column of block numbers. Unset: recognised by its name."""
    unit: str | None = setting(None, "files", (*PER_GWEI, *SATOSHIS))
    """Of the file's prices: wei, gwei or ether; for Bitcoin's fees, sat or btc."""


class MarketSettings(FileSettings):
    """A mechanism and the market that it serves."""

    mechanism: Any = setting(None, "common")
    """A name such as wdpp, udpp, twdpp or eip1559, or your own FILE.py. Commas give several."""
    demand: Any = setting("bursty", "common")
    """Bidders a block: slack, excess, congested, shock, bursty, N, poisson:MEAN, fit or a file."""
    values: Any = setting("uniform", "common")
    """What bidders will pay: uniform, exponential, pareto, constant, isoelastic or a file."""
    demand_elasticity: float | None = setting(None, "market", (0.01, 100.0), usually=0.175)
    """Percent of isoelastic or headers' demand lost when the price rises 1%. Unset: {usually}."""
    allocation: str | None = setting(None, "mechanism", ("rm", "mv"))
    """How honest miners fill a block: rm (at random) or mv (highest bids)."""
    capacity: int | None = setting(None, "mechanism", (1, MAX_CAPACITY), usually=100)
    """Room in a block, in the unit of the sizes. Unset: {usually} transactions."""
    sizes: str | None = setting(None, "market", ("equal", "mixed", "file"))
    """Of transactions: equal, mixed (1, 3 or 10) or file. Unset: equal; for a chain, the file's."""
    tip: Any = setting(None, "market", _read_tip)
    """What honest bidders add to the price, as a fraction of the median value; or file."""
    params: Any = setting(None, "mechanism", checks.named_numbers)
    """The mechanism's own parameters, as in denominator=16,elasticity=4."""
    alpha: float | None = setting(None, "mechanism", (MIN_ALPHA, 0.9999))
    """How fast the price moves. Unset: the mechanism's own, 1/16 for most."""
    delta: float = setting(1.0, "mechanism", (0.001, 1000.0))
    """A full block raises the price by the fraction alpha * delta."""
    burn: float | None = setting(None, "mechanism", (0.0, 1.0))
    """The fraction of payments that the miner does not receive. Unset: the mechanism's own."""
    horizon: int | None = setting(None, "market", (1, 10**9), usually=3000)
    """Blocks in an episode. Unset: {usually}, or all blocks of a replayed file."""
    initial_price: float | None = setting(None, "market", (1e-100, 1e100))
    """The first block's price. Unset: where honest play settles."""
    patience: int | None = setting(None, "market", (0, 1000), usually=5)
    """Blocks that an unserved bid stays pending. Unset: 0, or {usually} for a patient-bidder."""
    waiting_cost: float = setting(0.01, "market", (0.0, 1.0))
    """The fraction of its value that a bid loses in each block that it waits."""

    @property
    def elasticity_used(self) -> float:
        return self.demand_elasticity or about("demand_elasticity")["usually"]


class CheckSettings(Declared):
    """A rule to hold against a file of block headers."""

    mechanism: Any = "ethereum"
    """A name such as ethereum, base or blobs, or your own FILE.py."""
    params: Any = None
    """The mechanism's own parameters, as in denominator=250,elasticity=6."""
    alpha: float | None = None
    """For a rule that takes it. Unset: the mechanism's own."""
    delta: float = MarketSettings.delta
    """For a rule that takes it."""
    unit: str | None = None
    """Of the base fee: wei, gwei or ether. Unset: wei, if the numbers are whole."""
    capacity: int | None = None
    """The gas limit where a header lacks it, or the most blobs in a block."""
    reserve_since: int | None = setting(None, "files", (0, 10**11))
    """The Unix time from which blobs have a reserve price; 0 for always. Unset: mainnet's."""
    blobs: bool = False
    """Check your own rule on the price of blobs, although the file has gas too."""


class SeededSettings(MarketSettings):
    """A market, and the draws in it."""

    seed: int = setting(0, "common", (0, checks.MAX_SEED))
    """The same seed gives the same result."""


class StandInSettings(MarketSettings):
    """A market, and how those in it play."""

    share: float | None = setting(None, "common", (MIN_SHARE, 1.0), usually=0.3)
    """The miner's chance to have each turn. Unset: {usually}, or 1 for a sequencer."""
    run_length: int = setting(1, "players", (1, MAX_RUN_LENGTH))
    """How many blocks in a row a miner builds in one turn."""
    lookahead: int = setting(0, "players", (0, MAX_LOOKAHEAD))
    """For how many coming turns a miner knows whether they are its own."""
    other_miners: Any = setting(None, "players")
    """An agent that builds all blocks but the player's. Unset: they are honest."""
    other_bidders: Any = setting(None, "players")
    """An agent that places all bids but the player's. Unset: they are truthful."""


class SimulateSettings(SeededSettings, StandInSettings):
    """A market with no player to audit, and how long to watch it."""

    episodes: int = setting(32, "measuring", (1, MAX_ENVS))
    """Independent episodes behind each mean. A file of headers is played once, unless it is set."""
    vary: Any = setting(None, "common", _read_vary)
    """Run each combination of settings or params. Repeat it: --vary denominator=8,16."""


class Settings(StandInSettings):
    """A market, and the one player in it who may deviate."""

    role: str | None = setting(None, "common", ROLES)
    """Who deviates: miner, bidder, repeat-bidder or patient-bidder."""
    allow: Any = setting(None, "common")
    """all, or some with commas: select, withhold, pad; for bidders overbid, underbid, wait."""
    myopic: bool = setting(False, "players")
    """The miner counts the current block's revenue alone."""
    actions: str = setting("menu", "players", ACTIONS)
    """menu: named moves. discrete: those as one number. continuous: a few dials. raw: anything."""
    fake_bid_cap: float = setting(10.0, "players", (1.0, 1e6))
    """The highest fake bid, as a multiple of the price."""
    bids: int = setting(1, "players", (1, MAX_OWN_BIDS))
    """How many of each block's bids a repeat-bidder holds."""
    observe: Any = setting(None, "players", _read_observe)
    """Numeric settings that the player sees, after all else, as in share,burn."""
    markets: Any = setting(None, "market", _read_markets)
    """Several markets, each with settings of its own. Repeat --market demand=slack,burn=0.8."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bids > 1 and self.role != "repeat-bidder":
            raise errors.refusal("bids", self.bids, "1 unless the role is repeat-bidder")
        if self.myopic and self.role == "repeat-bidder":
            raise errors.refusal("myopic", True, "false for a repeat-bidder (or use a bidder)")
        if self.allow is not None:
            vars(self)["allow"] = _read_allow(self.allow, self.role)


class AuditSettings(SeededSettings, Settings):
    """A game, and how closely to measure a player in it."""

    miners: int | None = setting(None, "players", (2, MAX_MINERS))
    """That many equal miners all deviate. Each has share, by default an equal part of all turns."""
    episodes: int = setting(256, "measuring", _FOR_AN_INTERVAL)
    """Independent episodes behind each interval."""
    burn_in: int | None = setting(None, "measuring", (0, 10**9))
    """Blocks played but not counted, before each episode. Unset: until the price has answered."""
    tolerance: float = setting(0.0005, "measuring", (0.0, 1000.0))
    """The smallest gain that counts, as a fraction."""
    skip_solver: bool = setting(False, "measuring")
    """No optimum, so nothing is robust. Built-in agents decide nothing, but a report shows them."""
    against: Any = setting(None, "measuring")
    """An agent to measure gains against, on the same episodes. Unset: the honest one."""
    trace: int = setting(0, "measuring", (0, MAX_ENVS))
    """Record each block of the first that many episodes."""
    block_time: float | None = setting(None, "measuring", (0.001, 1e6))
    """Seconds a block, for what a gain is worth in a year. Unset: the file's, or the chain's."""
    jobs: int | None = setting(None, "running", (1, 1024))
    """Processes to use. Unset: one a core; for evaluate and solve, one."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.trace > self.episodes:
            raise errors.refusal("trace", self.trace, f"at most the {self.episodes:,} episodes")
        if self.miners:
            self._check_miners(self.miners)

    def _check_miners(self, miners: int) -> None:
        if self.role not in (None, "miner"):
            raise errors.refusal("role", self.role, "miner where `miners` is set")
        if self.allow and self.allow[0] not in MINER_DEVIATIONS:
            raise errors.refusal("allow", self.allow, "a miner's deviations where `miners` is set")
        for name, why in NOT_WITH_MINERS.items():
            if getattr(self, name) not in (None, False):
                raise ValueError(f"{name} cannot be given with miners: {why}")
        if self.share and exceeds_all_turns([self.share] * miners):
            raise errors.refusal("share", self.share, f"at most 1/{miners} for {miners} miners")


class LearnSettings(AuditSettings):
    """A game, and how long to learn in it."""

    steps: int | None = setting(None, "learning", (1, 10**10))
    """PPO steps a player, rounded up to whole rollouts. Unset: until learning stops."""
    hyper: Any = setting(None, "learning", _read_hyper)
    """PPO's hyperparameters, as in rate=1e-3,gamma=0.99. docs/agents.md lists them."""
    tensorboard: bool = setting(False, "learning")
    """Write TensorBoard logs to the run folder."""


class TrainSettings(LearnSettings):
    """A game, how to learn in it, and from where."""

    seeds: int = setting(1, "learning", (1, 100))
    """Train that many times, from seed on. The best is chosen, and then measured afresh."""
    start_from: Any = setting(None, "learning")
    """A saved policy to go on from. It brings its settings, which those given here override."""


class UnravelSettings(LearnSettings):
    """A market, and how long miners and bidders reply to each other in it."""

    rounds: int = setting(6, "learning", (1, 100))
    """The most replies. Miners go first."""
    episodes: int = setting(128, "measuring", _FOR_AN_INTERVAL)


def exceeds_all_turns(shares: Sequence[float]) -> bool:
    return math.fsum(shares) > 1 + 1e-9


def read_shares(given: object) -> tuple[float, ...]:
    """The shares of an environment's strategic miners."""
    if isinstance(given, int) and given > 1:
        raise errors.refusal("shares", given, f"a list, such as [1 / {given}] * {given}")
    shares = [checks.in_range("shares", each, MIN_SHARE, 1) for each in checks.listed(given)]
    if exceeds_all_turns(shares):
        raise errors.refusal("shares", shares, "numbers that add up to at most 1")
    return tuple(shares)


def is_isoelastic(values: str) -> bool:
    return values.partition(":")[0] == "isoelastic"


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
        raise errors.refusal("allow", allow, "without wait, unless the role is patient-bidder")
    if kinds == ["all"]:
        return known
    if not kinds:
        raise errors.refusal("allow", allow, f"one or more of {', '.join(known)}")
    asked = {checks.one_of("allow", kind, known) for kind in kinds}
    return tuple(kind for kind in known if kind in asked)
