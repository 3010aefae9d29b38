"""A game: settings made concrete, and checked before any work starts."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dpp_gym import checks, plugins
from dpp_gym.engine import layout, trials
from dpp_gym.engine.blocks import RuleFault
from dpp_gym.markets import Market, load_market
from dpp_gym.mechanisms import MECHANISMS, load_mechanism
from dpp_gym.mechanisms.base import RULE_KINDS
from dpp_gym.mechanisms.native import native_rule
from dpp_gym.menu import Select
from dpp_gym.settings import MAX_BIDS_IN_BATCH, MAX_ENVS, MAX_PENDING, Settings, deviations_of

DEFAULT_HORIZON = 3000
DEFAULT_PATIENCE = 5
# Prices stay within these multiples of the typical value.
LOWEST_PRICE, HIGHEST_PRICE = 1e-6, 1e9

_EXPECTED = {
    "next_price": "a finite price that is not negative",
    "allocate": "distinct positions in bids, no more than the block may hold",
    "payments": "for each bid a finite payment that is not negative, or NO_SLOT, and fill no more "
    "than the slots there are",
}


class Game:
    """A mechanism, a market and a player, with every default filled in.

    Without a `role`, nobody deviates and miners follow the mechanism's own allocation.
    """

    def __init__(self, settings: Settings, market: Market | None = None) -> None:
        spec = "twdpp" if settings.mechanism is None else settings.mechanism
        self.mechanism = mechanism = load_mechanism(spec)
        self.market = market or load_market(settings)
        self.requested = settings
        self.is_miner = settings.role == "miner"
        self.raw = settings.actions == "raw"
        self.role = settings.role or ""
        self.allow: tuple[str, ...] = settings.allow or deviations_of(settings.role)
        self.alpha = mechanism.alpha if settings.alpha is None else settings.alpha
        self.burn = mechanism.burn if settings.burn is None else settings.burn
        self.horizon = self._horizon()
        self.myopic = settings.myopic or settings.role in ("bidder", "patient-bidder")
        self.allocation = self._allocation()
        usual_patience = DEFAULT_PATIENCE if settings.role == "patient-bidder" else 0
        self.patience = usual_patience if settings.patience is None else settings.patience
        self.most_bidders = self.market.demand.most
        self.most_pending = self.most_bidders * (self.patience + 1)
        if self.most_pending > MAX_PENDING:
            accepted = f"low enough for a mempool of at most {MAX_PENDING:,} bids"
            raise checks.refusal("patience", self.patience, accepted)
        if settings.bids > self.most_bidders:
            raise checks.refusal("bids", settings.bids, f"at most a block's {self.most_bidders}")
        values = self.market.values
        clearing = values.at(min(self.capacity / self.market.demand.usual, 0.9)) or values.typical
        self.initial_price = self.reference_price = settings.initial_price or clearing
        self._speed = None
        if mechanism.next_price is not None:
            self._speed = min(self.alpha, 1 / 16, trials.rule_speed(self, clearing))
            self.reference_price = trials.settled_price(self, clearing, self._speed)
        self.initial_price = settings.initial_price or self.reference_price
        if mechanism.name not in MECHANISMS:
            trials.require_pure_rules(self)

    def _horizon(self) -> int:
        demand, asked = self.market.demand, self.requested.horizon
        if demand.recorded is None:
            return asked or DEFAULT_HORIZON
        if asked and asked > len(demand.levels):
            accepted = f"at most the {len(demand.levels):,} blocks that {demand.label!r} spans"
            raise checks.refusal("horizon", asked, accepted)
        return asked or len(demand.levels)

    def _allocation(self) -> str:
        mechanism, asked = self.mechanism, self.requested.allocation
        if mechanism.allocate is None:
            return asked or (self.is_miner and mechanism.miner_baseline) or mechanism.allocation
        if asked:
            raise checks.refusal("allocation", asked, f"unset: {mechanism.name} has its own")
        return "own"

    def changed(self, **settings: Any) -> "Game":
        """The same market with other settings of the mechanism or the player."""
        return Game(dataclasses.replace(self.requested, **settings), self.market)

    def played_by(self, actions: str | None) -> "Game":
        """This game for an agent that has its own kind of actions."""
        return self if actions in (None, self.requested.actions) else self.changed(actions=actions)

    @property
    def capacity(self) -> int:
        return self.requested.capacity

    @property
    def is_plain(self) -> bool:
        """Whether bids leave after one block, and everyone but the player is honest."""
        stand_ins = self.requested.other_miners, self.requested.other_bidders
        return not self.patience and all(agent is None for agent in stand_ins)

    @property
    def raw_action_size(self) -> int:
        return self.most_pending + self.capacity if self.is_miner else self.requested.bids

    @property
    def burn_in(self) -> int:
        """Blocks to let pass before measuring. Prices forget their start in about 1 / speed."""
        if self.market.demand.scheduled:
            return 0
        settling = math.ceil(20 / self._speed - 1e-6) if self._speed else 0
        return settling + self.mechanism.shared_blocks + 4 * self.patience

    def is_nothing(self, payoff_a_decision: float) -> bool:
        """Whether a payoff is 0, or as small as what a price at its floor still brings in."""
        slots = self.capacity if self.is_miner else min(1, self.capacity / self.most_bidders) / 10
        return bool(payoff_a_decision <= 10 * slots * LOWEST_PRICE * self.market.values.typical)

    def as_requested(self) -> dict[str, Any]:
        """The settings that were asked for, with names in place of files and objects."""
        return self.requested.keywords() | {
            "mechanism": self.mechanism.name,
            "demand": self.market.demand.label,
            "values": self.market.values.label,
            "other_miners": plugins.name_of(self.requested.other_miners),
            "other_bidders": plugins.name_of(self.requested.other_bidders),
        }

    def record(self) -> dict[str, Any]:
        """Every setting as it was used, for JSON."""
        return self.as_requested() | {
            "allocation": self.allocation,
            "alpha": self.alpha,
            "burn": self.burn,
            "horizon": self.horizon,
            "patience": self.patience,
            "initial_price": self.initial_price,
            "allow": list(self.allow),
            "myopic": self.myopic,
        }

    def files(self) -> dict[str, dict[str, str]]:
        """The name and hash of each of the user's files."""
        data = self.market.data
        files = {"data": data.file} if data else {}
        return files | ({"mechanism": self.mechanism.file} if self.mechanism.file else {})

    @functools.cached_property
    def _native_rules(self) -> list:
        functions = [getattr(self.mechanism, kind) for kind in RULE_KINDS]
        return [
            None if function is None else native_rule(kind, function)
            for kind, function in zip(RULE_KINDS, functions, strict=True)
        ]

    def __reduce__(self) -> tuple:
        """Addresses of compiled rules mean nothing in another process, so it builds its own."""
        return Game, (self.requested, self.market)

    def new_state(self, lanes: int) -> layout.State:
        """Arrays for that many markets, before their first episode."""
        checks.whole_number("num_envs", lanes, 1, MAX_ENVS)
        if lanes * self.most_pending > MAX_BIDS_IN_BATCH:
            most = MAX_BIDS_IN_BATCH // self.most_pending
            accepted = f"at most {most:,} with {self.most_pending:,} pending bids"
            raise checks.refusal("num_envs", lanes, accepted)
        demand = self.market.demand
        count_cdf = np.cumsum(demand.count_chances(0)) if demand.poisson else np.empty(0)
        levels = np.array(demand.levels, dtype=np.int64)
        recorded = np.empty(0) if demand.recorded is None else demand.recorded
        starts = np.cumsum(levels) - levels
        return layout.State(
            self._rules(),
            layout.Source(levels, count_cdf, self.market.values.table, recorded, starts),
            layout.new_block(self.most_pending + self.capacity + 2 * self.mechanism.extra_bids),
            np.zeros(lanes, layout.LANE),
            np.zeros((lanes, 2), layout.WORLD),
            np.zeros((lanes, self.most_bidders)),
        )

    def _rules(self) -> np.ndarray:
        mechanism, settings, market = self.mechanism, self.requested, self.market
        orders = {"own": Select.HONEST, "rm": Select.RANDOM, "mv": Select.HIGHEST}
        kinds = deviations_of(settings.role)
        slots = self.capacity + (0 if mechanism.limited_supply else self.most_pending)
        fields = {
            "addresses": [rule.address if rule else 0 for rule in self._native_rules],
            "capacity": self.capacity,
            "slots": slots,
            "honest_limit": slots + mechanism.extra_bids,
            # Each bid that sets payments leaves room for a fake one.
            "block_limit": slots + 2 * mechanism.extra_bids,
            "alpha": self.alpha,
            "delta": settings.delta,
            "burn": self.burn,
            "posts_price": mechanism.posts_price,
            "takes_tips": mechanism.takes_tips,
            "shared_blocks": mechanism.shared_blocks,
            "honest_order": orders[self.allocation],
            "initial_price": self.initial_price,
            "reference_price": self.reference_price,
            "lowest_price": LOWEST_PRICE * market.values.typical,
            "highest_price": HIGHEST_PRICE * market.values.typical,
            "horizon": self.horizon,
            "switch": market.demand.switch,
            "scheduled": market.demand.scheduled,
            "stepped": market.values.stepped,
            "share": settings.share,
            "fake_bid_cap": settings.fake_bid_cap,
            "own_bids": settings.bids,
            "myopic": self.myopic,
            "allowed": [kind in self.allow for kind in (*kinds, None)[:3]],
        }
        rules = np.zeros(1, layout.RULES)
        for name, value in fields.items():
            rules[name] = value
        return rules

    @contextlib.contextmanager
    def explaining_faults(self, state: layout.State) -> Iterator[None]:
        try:
            yield
        except RuleFault:
            raise self.fault(state) from None

    def fault(self, state: layout.State) -> ValueError:
        """The error for a `RuleFault`, with the price and the block that caused it."""
        rules = state.rules[0]
        rule, price = self._native_rules[rules["fault_kind"]], float(rules["fault_price"])
        bids = state.block.bids[: rules["fault_size"]].copy()
        shown = np.array2string(bids, precision=6, threshold=12, separator=", ", max_line_width=999)
        coins = state.block.work[layout.COINS, : len(bids)].copy()
        extras = {"alpha": self.alpha, "delta": self.requested.delta, "coins": coins}
        return ValueError(
            f"mechanism {self.mechanism.name!r}: {rule.kind} "
            f"{rule.explain(price, bids, self.capacity, extras)} at price {price!r} with "
            f"{len(bids)} bids {shown}. It must return {_EXPECTED[rule.kind]}"
        )


def game_for(roles: Sequence[str], keywords: dict[str, Any]) -> Game:
    """The game of an environment that plays one of `roles`, by default the first."""
    role = checks.one_of("role", keywords.get("role") or roles[0], roles)
    return Game(Settings.from_keywords(keywords | {"role": role}))
