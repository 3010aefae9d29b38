"""What a mechanism is."""

from collections.abc import Callable, Mapping
from typing import Any

from dpp_gym.results import File

RULE_KINDS = ("next_price", "allocate", "payments")
MAX_SHARED_BLOCKS = 100
MEMORY_SIZE = 16
MAX_NUMBERS = 24  # that one rule takes by name
NO_SLOT = -1.0
"""The payment of a bid that is in the block but gets no slot."""


class Mechanism:
    """A fee mechanism: an allocation rule, a payment rule and a price update rule.

    Subclass it and define the rules that differ from a fixed posted price with RM allocation.
    A rule depends on its arguments alone: it keeps no state of its own and draws no random
    numbers. `bids` is a float64 array, and prices, bids and payments are for one unit of size.

    `next_price(price, bids, capacity)`
        The price after a block that holds `bids`.
    `allocate(price, bids, capacity)`
        The positions of the bids that an honest miner puts in the block, best first. Here `bids`
        holds all eligible bids, in random order, so the first few are a fair lottery.
    `payments(price, bids, capacity)`
        What each bid in the block pays, or `NO_SLOT`. Fake bids come last in `bids`.

    A rule may name more parameters, in any order:

    - `sizes`, the size of each bid, and `used`, their sum. Only a rule that names one of them
      runs with unequal sizes.
    - `alpha`, `delta`: those settings. `smallest_size`: that of the market's transactions.
    - `memory`, in `next_price`: 16 floats that it may write. An episode starts with the memory at
      which honest play settles, or with zeros if it starts at an `initial_price` or a file's price.
    - `coins`, in `payments`: one uniform random number a bid, which the miner cannot choose.
    - Any other with a number as its default, which the setting `params` can change.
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
    usual_settings: Mapping[str, float] = {}
    """Its defaults for `tip`, `share` and `capacity`. With a `tip`, it prefers a file's own."""

    takes_tips = False
    """A bid is the price plus a tip. Without `payments` it pays that, and no tip is burned."""
    limited_supply = True
    """At most `capacity` bids get a slot."""
    extra_bids = 0
    """Bids that an honest block holds beyond capacity, to set the payments."""
    shared_blocks = 0
    """If positive, a block's revenue is split among the builders of that many later blocks."""

    def check_params(self, params: Mapping[str, float]) -> None:
        """Raise `ValueError` for values of its own parameters that make no sense."""

    def welfare_guarantee(self, delta: float) -> float | None:
        """The part of the optimal welfare that a theorem promises at an equilibrium price."""
        return None

    def is_posted_price(self) -> bool:
        """Whether only `next_price` differs from a plain posted price, tips aside."""
        is_plain = self.posts_price and self.limited_supply and not self.shared_blocks
        return is_plain and self.allocate is None and self.payments is None


MEMBERS = [name for name in vars(Mechanism) if not name.startswith("_")]
