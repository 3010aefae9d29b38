"""Baseline bidders. The menu leaves a value below the price truthful, so none needs a test."""

import numpy as np

from dpp_gym import Bid

role = "bidder"


def truthful(observation: np.ndarray) -> Bid:
    return Bid.TRUTHFUL


def overbidder(observation: np.ndarray) -> Bid:
    """Outbids everyone when its value reaches the price."""
    return Bid.OUTBID


def shader(observation: np.ndarray) -> Bid:
    """Bids 80% of its value."""
    return Bid.SHADE_80


def at_price(observation: np.ndarray) -> Bid:
    """Bids exactly the price when its value reaches it."""
    return Bid.AT_PRICE
