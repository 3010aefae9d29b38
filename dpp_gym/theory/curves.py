"""Expected demand and welfare at a posted price, by quadrature.

A bidder at tail probability s is among the highest m if fewer than m rivals lie above it. Every
curve is an integral of that chance over the bidders who reach the price.
"""

import functools

import numpy as np
from scipy import special

from dpp_gym.engine.game import Game
from dpp_gym.markets.values import Values


class TailIntegral:
    """Sums over the bidders who reach a price, each weighted by a function of its rank."""

    def __init__(self, values: Values, weights: np.ndarray | float = 1.0) -> None:
        self._values = values
        self._edges, worth = values.cells()
        mass = np.diff(self._edges) * weights
        self._count, self._worth = (np.append(0, np.cumsum(part)) for part in (mass, mass * worth))

    def count(self, price: float) -> float:
        return float(np.interp(self._values.tail(price), self._edges, self._count))

    def worth(self, price: float) -> float:
        return float(np.interp(self._values.tail(price), self._edges, self._worth))

    def surplus(self, price: float) -> float:
        return self.worth(price) - price * self.count(price)


def cell_middles(values: Values) -> np.ndarray:
    edges = values.cells()[0]
    return (edges[1:] + edges[:-1]) / 2


def among_highest(bidders: int, capacity: int, tails: np.ndarray) -> np.ndarray:
    """The chance that a bidder at each tail probability is one of the `capacity` highest."""
    return special.bdtr(min(capacity, bidders) - 1, bidders - 1, tails)


class Curves:
    """One level of demand, with truthful bidders and honest miners."""

    def __init__(self, game: Game, level: int) -> None:
        self._game, self._values = game, game.market.values
        self.bidders = game.market.demand.levels[level]

    @functools.cached_property
    def _highest(self) -> TailIntegral:
        tails, capacity = cell_middles(self._values), self._game.capacity
        if self._game.market.demand.poisson:
            return TailIntegral(self._values, special.pdtr(capacity - 1, self.bidders * tails))
        return TailIntegral(self._values, among_highest(int(self.bidders), capacity, tails))

    @functools.cached_property
    def _everyone(self) -> TailIntegral:
        return TailIntegral(self._values)

    def demand(self, price: float) -> float:
        return self.bidders * self._values.tail(price)

    def sold(self, price: float) -> float:
        return self.bidders * self._highest.count(price)

    def welfare(self, price: float) -> float:
        if self._game.allocation == "mv":
            return self.bidders * self._highest.worth(price)
        reaching = self._everyone.count(price)
        return self.sold(price) * self._everyone.worth(price) / reaching if reaching else 0.0

    def optimal_welfare(self) -> float:
        return self.bidders * self._highest.worth(0.0)
