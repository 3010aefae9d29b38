"""What a mechanism is."""

from collections.abc import Callable
from typing import Any

from dpp_gym.results import File

RULE_KINDS = ("next_price", "allocate", "payments")
MAX_SHARED_BLOCKS = 100
NO_SLOT = -1.0
"""The payment of a bid that is in the block but gets no slot."""


class Mechanism:
    """A fee mechanism: an allocation rule, a payment rule and a price update rule.

    Subclass it and define the rules that differ from a fixed posted price with RM allocation.
    A rule depends on its arguments alone: it keeps no state and draws no random numbers. `bids`
    is a float64 array.

    `next_price(price, bids, capacity)`
        The price after a block that holds `bids`. It may also take `alpha, delta`.
    `allocate(price, bids, capacity)`
        The positions of the bids that an honest miner puts in the block, best first. Here `bids`
        holds all eligible bids, in random order, so the first few are a fair lottery.
    `payments(price, bids, capacity)`
        What each bid in the block pays, or `NO_SLOT`. It may also take `coins`: one uniform
        random number a bid, which the miner cannot choose. Fake bids come last in `bids`.
    """

    name = ""
    file: File | None = None

    next_price: Callable[..., float] | None = None
    allocate: Callable[..., Any] | None = None
    payments: Callable[..., Any] | None = None

    posts_price = True
    """Only bids that reach the price are eligible. False for an auction."""
    allocation = "rm"
    """The allocation that the mechanism asks for, where there is no `allocate`: rm or mv."""
    miner_baseline: str | None = None
    """The allocation that a miner's gain is measured against, if not `allocation`."""
    alpha = 1 / 16
    burn = 0.0

    takes_tips = False
    """A bid is the price plus a tip. Honest bidders add none, and tips are never burned."""
    limited_supply = True
    """At most `capacity` bids get a slot."""
    extra_bids = 0
    """Bids that an honest block holds beyond capacity, to set the payments."""
    shared_blocks = 0
    """If positive, a block's revenue is split among the builders of that many later blocks."""

    def welfare_guarantee(self, delta: float) -> float | None:
        """The part of the optimal welfare that a theorem promises at an equilibrium price."""
        return None

    def is_posted_price(self) -> bool:
        """Whether only `next_price` differs from a plain posted price, as the theory assumes."""
        return (
            self.posts_price
            and self.allocate is None
            and self.payments is None
            and self.limited_supply
            and not (self.takes_tips or self.shared_blocks)
        )
