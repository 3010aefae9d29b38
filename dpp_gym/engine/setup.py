"""Settings with every default filled in, and checked against each other."""

from typing import Generic, TypeVar

from dpp_gym import checks
from dpp_gym.markets import Market, load_market
from dpp_gym.mechanisms import load_mechanism
from dpp_gym.mechanisms.base import RULE_KINDS
from dpp_gym.mechanisms.native import native_rule
from dpp_gym.settings import MAX_PENDING, Settings, deviations_of

DEFAULT_HORIZON = 3000
DEFAULT_PATIENCE = 5
# Prices stay within these multiples of the typical value.
LOWEST_PRICE, HIGHEST_PRICE = 1e-6, 1e9

Asked = TypeVar("Asked", bound=Settings, covariant=True)


class Setup(Generic[Asked]):
    """A mechanism, a market and a player. `settings` stay as they were asked for.

    Without a `role`, nobody deviates and miners follow the mechanism's own allocation.
    """

    def __init__(self, settings: Asked, market: Market | None = None) -> None:
        spec = "twdpp" if settings.mechanism is None else settings.mechanism
        self.mechanism = mechanism = load_mechanism(spec)
        self.market = market or load_market(settings)
        self.settings, self.capacity = settings, settings.capacity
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
        self.has_stand_ins = not (settings.other_miners is settings.other_bidders is None)
        self.is_plain = not (self.patience or self.has_stand_ins)
        self.most_bidders = self.market.demand.most
        self.most_pending = self.most_bidders * (self.patience + 1)
        if self.most_pending > MAX_PENDING:
            accepted = f"low enough for a mempool of at most {MAX_PENDING:,} bids"
            raise checks.refusal("patience", self.patience, accepted)
        if settings.bids > self.most_bidders:
            raise checks.refusal("bids", settings.bids, f"at most a block's {self.most_bidders}")
        self.raw_action_size = self.most_pending + self.capacity if self.is_miner else settings.bids
        values, sold = self.market.values, min(self.capacity / self.market.demand.usual, 0.9)
        self.clearing_price = values.at(sold) or values.typical
        self.initial_price = self.reference_price = settings.initial_price or self.clearing_price
        self.native_rules = [native_rule(kind, getattr(mechanism, kind)) for kind in RULE_KINDS]

    def _horizon(self) -> int:
        demand, asked = self.market.demand, self.settings.horizon
        if demand.recorded is None:
            return asked or DEFAULT_HORIZON
        if asked and asked > len(demand.levels):
            accepted = f"at most the {len(demand.levels):,} blocks that {demand.label!r} spans"
            raise checks.refusal("horizon", asked, accepted)
        return asked or len(demand.levels)

    def _allocation(self) -> str:
        mechanism, asked = self.mechanism, self.settings.allocation
        if mechanism.allocate is None:
            return asked or (self.is_miner and mechanism.miner_baseline) or mechanism.allocation
        if asked:
            raise checks.refusal("allocation", asked, f"unset: {mechanism.name} has its own")
        return "own"

    def is_nothing(self, payoff_a_decision: float) -> bool:
        """Whether a payoff is 0, or as small as what a price at its floor still brings in."""
        slots = self.capacity if self.is_miner else min(1, self.capacity / self.most_bidders) / 10
        return bool(payoff_a_decision <= 10 * slots * LOWEST_PRICE * self.market.values.typical)
