"""Settings with every default filled in, and checked against each other."""

import dataclasses
import math
from enum import IntEnum
from typing import Any, Generic, TypeVar

from dpp_gym.engine.player import Player
from dpp_gym.inputs import checks, errors
from dpp_gym.inputs.declaring import about
from dpp_gym.markets import Market, load_market
from dpp_gym.markets.demand import FIT
from dpp_gym.markets.traits import traits_of
from dpp_gym.mechanisms.base import MEMORY_SIZE, RULE_KINDS
from dpp_gym.mechanisms.loaded import load_mechanism
from dpp_gym.mechanisms.parameters import params_for
from dpp_gym.mechanisms.rules import Rule
from dpp_gym.menu import MINER_MENUS, PLAIN_PARTS, Dial
from dpp_gym.settings import MAX_PENDING, MAX_SLOTS, Settings

# Prices stay between these two multiples of the median value.
LOWEST_PRICE, HIGHEST_PRICE = 1e-6, 1e9
MOST_SEEN = 1e30  # The largest setting that a float32 observation shows
NO_MEMORY = (0.0,) * MEMORY_SIZE
_ROUNDING = 1e-12
_FILLED_IN = (
    *("allocation", "capacity", "sizes", "tip", "params", "alpha", "burn", "horizon"),
    *("patience", "initial_price", "share"),
)

Asked = TypeVar("Asked", bound=Settings, covariant=True)


class Setup(Generic[Asked]):
    """A mechanism, a market and a player.

    `settings` stay as the user gave them, except that they hold the loaded mechanism: every game
    that is made from these settings then runs the same code.

    Without a `role`, nobody deviates and miners follow the mechanism's own allocation.
    """

    def __init__(self, settings: Asked, market: Market | None = None) -> None:
        self.mechanism = mechanism = load_mechanism(settings.mechanism)
        self.market = market or load_market(settings)
        self.settings = dataclasses.replace(settings, mechanism=mechanism)
        history = self.market.history
        reads_headers = mechanism.declared.headers == "op_stack"
        in_headers = history.op_constants if history and reads_headers else {}
        self.params = params_for(mechanism, in_headers | (settings.params or {}))
        self.has_memory = self.update_names("memory")
        self._set_transactions()
        usual_share = mechanism.usual_settings.get("share", about("share")["usually"])
        self.miners: int = getattr(settings, "miners", None) or 1
        """How many equal miners the player stands for. Each has `share`."""
        self.share: float = settings.share or float(
            usual_share if self.miners == 1 else 1 / self.miners
        )
        self.player = Player.of(settings)
        self.shares = (self.share,) * self.miners if self.player.is_miner else ()
        self.joint_share = min(1.0, self.miners * self.share)
        self.alpha = mechanism.alpha if settings.alpha is None else settings.alpha
        self.burn = mechanism.burn if settings.burn is None else settings.burn
        self.horizon = self._horizon()
        self.allocation = self.allocation_for(self.player.is_miner)
        usual_patience = about("patience")["usually"] if settings.role == "patient-bidder" else 0
        self.patience = usual_patience if settings.patience is None else settings.patience
        self.has_opponents = not (settings.other_miners is settings.other_bidders is None)
        self.is_plain = not (self.patience or self.has_opponents)
        self.most_bidders = self.market.demand.most
        self.most_pending = self.most_bidders * (self.patience + 1)
        if self.most_pending > MAX_PENDING:
            accepted = f"low enough for a mempool of at most {MAX_PENDING:,} bids"
            raise errors.refusal("patience", self.patience, accepted)
        if settings.bids > self.most_bidders:
            raise errors.refusal("bids", settings.bids, f"at most a block's {self.most_bidders}")
        values, demanded = self.market.values, self.market.demand.usual * self.traits.mean_size
        self.clearing_price = values.at(min(self.capacity / demanded, 0.9)) or values.typical
        # First guesses for the honest runs of `calibration`, whose results a `Game` puts here.
        self.initial_price = self.reference_price = settings.initial_price or self.clearing_price
        self.target, self.mean_tip = float(self.capacity), 0.0
        self.initial_memory = self.settled_memory = NO_MEMORY

    @property
    def filled_in(self) -> dict[str, Any]:
        """The settings whose defaults depend on other settings, with the values that are used."""
        used = {name: getattr(self, name) for name in _FILLED_IN}
        return used | {"myopic": self.player.myopic}

    @property
    def knows_turns(self) -> bool:
        """Whether the player is a miner whose turns come in runs, or are known ahead."""
        settings = self.settings
        return self.player.is_miner and (settings.run_length > 1 or settings.lookahead > 0)

    @property
    def native_rules(self) -> list[Rule]:
        return [self.mechanism.rule(kind, self.params) for kind in RULE_KINDS]

    def update_names(self, parameter: str) -> bool:
        """Whether the mechanism's `next_price` takes that parameter."""
        return self.mechanism.parameters["next_price"].names(parameter)

    def _set_transactions(self) -> None:
        settings, data, usual = self.settings, self.market.data, self.mechanism.usual_settings
        tip: float | str = usual.get("tip", 0.0)
        sizes = "equal"
        if tip and data:
            tip = "file" if data.tips.is_usable else tip
            # A mechanism with its own capacity has its own unit, which is not the file's.
            sizes = "file" if data.sizes.is_usable and "capacity" not in usual else sizes
        sizes, capacity = (
            ("file", self._gas_limit()) if self.market.history else (sizes, settings.capacity)
        )
        self.tip = tip if settings.tip is None else settings.tip
        self.sizes = settings.sizes or sizes
        self.is_sized = self.sizes != "equal"
        self.has_tips_or_sizes = bool(self.tip or self.is_sized)
        self.traits = traits_of(self.market, self.tip, self.sizes, capacity)
        self.takes_tips = self.mechanism.takes_tips or bool(self.tip)
        if self.tip and not (self.mechanism.takes_tips or self.mechanism.is_posted_price()):
            accepted = f"0 under {self.mechanism.name}, which has no posted price to add a tip to"
            raise errors.refusal("tip", self.tip, accepted)
        if self.is_sized and (why := self._why_no_sizes()):
            raise errors.refusal("sizes", self.sizes, f"equal under {self.mechanism.name}: {why}")
        self.capacity = capacity or int(usual.get("capacity", self._usual_capacity()))
        mean, smallest = self.traits.mean_size, self.traits.smallest
        self.slots = math.ceil(self.capacity / mean)
        if self.capacity < smallest or self.slots > MAX_SLOTS:
            accepted = f"from {smallest:,.0f} to {MAX_SLOTS * mean:,.0f} with {self.sizes} sizes"
            raise errors.refusal("capacity", self.capacity, accepted)
        self.grain = self.traits.grain(self.capacity)
        self.typical_fee = self.market.values.typical * mean

    def _gas_limit(self) -> int:
        """The capacity where demand is a file of headers, whose sizes are gas."""
        settings, name, history = self.settings, self.market.demand.label, self.market.history
        if "capacity" in self.mechanism.usual_settings:
            accepted = "one whose sizes are gas, where demand is a file of headers"
            raise errors.refusal("mechanism", self.mechanism.name, accepted)
        if settings.sizes not in (None, "file"):
            raise errors.refusal("sizes", settings.sizes, "unset where demand is a file of headers")
        if not (limit := settings.capacity or (history and history.limit)):
            raise ValueError(f"{name!r} has no gas limit. Give the chain's, as in --capacity 30M")
        return limit

    def _why_no_sizes(self) -> str | None:
        mechanism = self.mechanism
        if not mechanism.limited_supply:
            return "it has no capacity for sizes to fill"
        if mechanism.extra_bids or mechanism.shared_blocks:
            return "its payments go by the rank of a slot, which has no meaning if sizes differ"
        for rule in self.native_rules:
            if rule.address and not rule.parameters.names("sizes", "used"):
                return f"its {rule.kind} names neither `sizes` nor `used`, so it would count bids"
        return None

    def _usual_capacity(self) -> int:
        """100 transactions of the mean size, or the chain's largest block, rounded up."""
        data = self.market.data
        if self.sizes != "file" or data is None:
            return about("capacity")["usually"]
        size = about("capacity")["usually"] * self.traits.mean_size
        demand = self.market.demand
        if (demand.recorded is not None or demand.label == FIT) and data.block_sizes is not None:
            size = data.block_sizes.max()
        step = 10 ** max(0, int(math.log10(size)) - 1) if self.traits.sizes_vary else 1
        return math.ceil(size / step) * step

    @property
    def menus(self) -> list[type[IntEnum]]:
        """The parts of a miner's menu action."""
        return list(MINER_MENUS)[: None if self.has_tips_or_sizes else PLAIN_PARTS]

    @property
    def action_size(self) -> int:
        """The numbers in an action as the engine takes it, with a discrete one as the menu's."""
        if not self.player.is_miner:
            return self.settings.bids if self.player.raw else 1
        if not self.player.raw:
            return len(self.menus if self.player.has_menu else Dial)
        return self.most_pending + (2 if self.is_sized else self.capacity)

    @property
    def observed(self) -> list[float]:
        """The values of the settings, or of the mechanism's parameters, that `observe` names."""
        if not self.settings.observe:
            return []
        used = self.settings.keywords() | self.filled_in
        typed = {name: checks.typed_number(used[name]) for name in Settings.names()} | self.params
        known = {name: each for name, each in typed.items() if type(each) in (int, float)}
        errors.known_keys(self.settings.observe, known, "number to observe")
        return [max(-MOST_SEEN, min(known[name], MOST_SEEN)) for name in self.settings.observe]

    def numbers_for(self, rule: Rule) -> list[float]:
        """The values of the settings and parameters that the rule takes by name."""
        settings = {"alpha": self.alpha, "delta": self.settings.delta}
        return rule.parameters.values(
            {"smallest_size": self.traits.smallest} | self.params | settings
        )

    def _horizon(self) -> int:
        demand, asked = self.market.demand, self.settings.horizon
        if demand.recorded is None:
            return asked or about("horizon")["usually"]
        if asked and asked > len(demand.levels):
            accepted = f"at most the {len(demand.levels):,} blocks that {demand.label!r} spans"
            raise errors.refusal("horizon", asked, accepted)
        return asked or len(demand.levels)

    def allocation_for(self, is_miner: bool) -> str:
        mechanism, asked = self.mechanism, self.settings.allocation
        if mechanism.allocate is None:
            own = (is_miner and mechanism.miner_baseline) or mechanism.allocation
            return asked or ("mv" if self.tip else own)
        if asked:
            raise errors.refusal("allocation", asked, f"unset: {mechanism.name} has its own")
        return "own"

    @property
    def nothing(self) -> float:
        """In typical fees, the most that a decision earns from a price at its floor."""
        if not self.player.is_miner:
            return min(1, self.slots / self.most_bidders) * LOWEST_PRICE
        # A tip is real money, however small.
        from_floor = 0 if self.tip else 10 * LOWEST_PRICE * (1 - self.burn)
        return self.slots * max(from_floor, _ROUNDING)

    def is_nothing(self, payoff_a_decision: float) -> bool:
        return bool(payoff_a_decision <= self.nothing * self.typical_fee)
