"""The paper's table of static mechanisms, measured."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks
from dpp_gym.engine.arrays import new_workspace
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import Workspace
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.results import StaticCell
from dpp_gym.settings import Settings
from dpp_gym.studies.reproduce import one_block

# Is honesty best for a bidder, and for a miner?
PAPER_SAYS = {
    "first-price": ("no", "yes"),
    "second-price": ("yes", "no"),
    "posted-mv": ("no", "yes"),
    "posted-rm": ("yes", "yes"),
    "eip1559": ("sometimes", "yes"),
    "monopolistic": ("approximately", "yes"),
    "rsop": ("yes", "no"),
    "modified-gsp": ("approximately", "approximately"),
}
_SLOTS, _PRICE, _TOP = 4, 80.0, 200
_GROWING_DEMAND = (6, 18, 54)
_BLOCKS = 150
_COINS = 48
_NOTHING = 1e-9


class _Found(NamedTuple):
    gain: float
    example: str


_Search = Callable[[Workspace, ndarray, ndarray], list[_Found]]


def measure_table(seed: int) -> list[StaticCell]:
    return [
        _cell(mechanism, role, answer, seed)
        for mechanism, answers in PAPER_SAYS.items()
        for role, answer in zip(("bidder", "miner"), answers, strict=True)
    ]


def _cell(mechanism: str, role: str, answer: str, seed: int) -> StaticCell:
    counts = {"approximately": _GROWING_DEMAND, "sometimes": (_SLOTS, 8)}.get(answer, (6,))
    measured = [_best_gain(mechanism, role, bidders, seed) for bidders in counts]
    gains = [found.gain for found in measured]
    if answer == "approximately":
        holds = gains == sorted(gains, reverse=True) and gains[-1] <= gains[0] / 3
    else:  # With no more bidders than slots, "sometimes" is a yes.
        expected = {"yes": [False], "no": [True], "sometimes": [False, True]}[answer]
        holds = [gain > 0 for gain in gains] == expected
    return {
        "mechanism": mechanism,
        "role": role,
        "paper": answer,
        "gains": {f"with {count} bidders": gain for count, gain in zip(counts, gains, strict=True)},
        "holds": holds,
        "example": next((found.example for found in measured if found.gain), None),
    }


def _best_gain(mechanism: str, role: str, bidders: int, seed: int) -> _Found:
    """The mean gain for each slot sold, in median values, and the block where it was largest."""
    settings = Settings(mechanism=mechanism, demand=bidders, capacity=_SLOTS, initial_price=_PRICE)
    game = Game(settings)
    space, generator = new_workspace(game), np.random.default_rng([seed, bidders])
    search: _Search = _each_bidder if role == "bidder" else _the_miner
    keys = lane_keys(seed, Use.THEORY, 9 * _COINS if mechanism == "rsop" else 1)
    total, sold, best = 0.0, 0, _Found(0.0, "")
    for _ in range(_BLOCKS):
        values = generator.integers(1, _TOP + 1, bidders).astype(float)
        offers = np.minimum(values, _PRICE) if game.takes_tips else values
        size = blocks.fill_honestly(space.rules[0], _PRICE, offers, space.block)[1]
        sold += min(size, space.rules[0].slots)
        for found in search(space, generator.permutation(keys), values):
            total += found.gain
            if found.gain > best.gain:
                price = f" and price {_PRICE:g}" if game.mechanism.posts_price else ""
                shown = ", ".join(f"{value:g}" for value in values)
                best = _Found(found.gain, f"Values {shown}{price}. {found.example}")
    gain = total / sold / game.market.values.typical
    return _Found(float(gain) if gain > _NOTHING else 0.0, best.example)


def _each_bidder(space: Workspace, keys: ndarray, values: ndarray) -> list[_Found]:
    bids = np.unique([0, _PRICE, _PRICE + 0.5, *(values + 0.5), *range(2, _TOP, 4)])
    found = []
    for seat, value in enumerate(values):
        tried = np.append(blocks.honest_bid(space.rules[0], _PRICE, value, 0.0), bids)
        utilities = np.empty(len(tried))
        one_block.bidder_utilities(space, keys[0], values, seat, tried, utilities)
        best = int(utilities.argmax())
        example = (
            f"The bidder with value {value:g} gets {utilities[0]:g} by bidding {tried[0]:g}, "
            f"and {utilities[best]:g} by bidding {tried[best]:g}."
        )
        found.append(_Found(utilities[best] - utilities[0], example))
    return found


def _the_miner(space: Workspace, keys: ndarray, values: ndarray) -> list[_Found]:
    """Where the mechanism tosses coins, the block is chosen on some and measured on others."""
    descending = np.sort(values)[::-1].copy()
    choosing, measuring = keys[:_COINS], keys[_COINS:] if len(keys) > 1 else keys
    honest = (-1, 0, 0.0)
    reals, fake_bids = range(min(len(values), 6) + 1), [*descending[:6], _PRICE]
    options = [honest, *itertools.product(reals, range(_SLOTS + 1), fake_bids)]
    real, fakes, fake_bid = best = max(
        options, key=lambda option: one_block.miner_revenue(space, choosing, descending, *option)
    )
    before, after = (
        one_block.miner_revenue(space, measuring, descending, *o) for o in (honest, best)
    )
    example = (
        f"The honest block earns {before:.4g}. The highest {real} bids with {fakes} fake "
        f"bid{'' if fakes == 1 else 's'} of {fake_bid:g} earn {after:.4g}."
    )
    return [_Found(after - before, example)]
