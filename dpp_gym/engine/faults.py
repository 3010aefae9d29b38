"""Explaining why a mechanism's rule failed in compiled code."""

import contextlib
from collections.abc import Iterator

import numpy as np

from dpp_gym.engine.blocks import RuleFault
from dpp_gym.engine.layout import COINS, SIZES, State, Workspace
from dpp_gym.engine.setup import Setup

_EXPECTED = {
    "next_price": "a finite price that is not negative",
    "allocate": "distinct positions in bids, no more than the block may hold",
    "payments": "for each bid a finite payment that is not negative, or NO_SLOT, and fill no more "
    "than the slots there are",
}


@contextlib.contextmanager
def explaining_faults(game: Setup, state: State | Workspace) -> Iterator[None]:
    try:
        yield
    except RuleFault:
        raise fault(game, state) from None


def fault(game: Setup, state: State | Workspace) -> ValueError:
    """The error for a `RuleFault`, with the price and the block that caused it."""
    rules = state.rules[0]
    rule, price = game.native_rules[rules["fault_kind"]], float(rules["fault_price"])
    bids = state.block.bids[: rules["fault_size"]].copy()
    shown = np.array2string(bids, precision=6, threshold=12, separator=", ", max_line_width=999)
    sizes, coins = state.block.work[[SIZES, COINS], : len(bids)]
    named = sizes, sizes.sum(), game.numbers_for(rule), rules["memory"].copy(), coins
    return ValueError(
        f"mechanism {game.mechanism.name!r}: {rule.kind} "
        f"{rule.explain(price, bids, game.capacity, *named)} at price {price!r} with "
        f"{len(bids)} bids {shown}. It must return {_EXPECTED[rule.kind]}"
    )
