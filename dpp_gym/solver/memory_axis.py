"""The levels of one number of memory. They span its range, and lie close where play goes."""

import numpy as np
from numpy import ndarray

from dpp_gym.solver.memory import Explored
from dpp_gym.solver.price_axis import where_play_goes

_FEW = 64  # A number that takes at most this many values gets a level for each.
_WIDEST = 100  # A cell counts as at most this many times as wide as honest play's range.
_ALIKE = 1e-9  # Values that differ by less than this part of their size are one.


class MemoryAxis:
    """Every level is a value that the number can take. So a count, or a flag, moves exactly.

    Levels are placed on a scale that is even around honest play, and logarithmic far from it.
    """

    def __init__(self, found: Explored, number: int) -> None:
        walked, honest = (found.places_of(each)[:, number] for each in (found.states, found.honest))
        self._start, every = walked[0], np.unique(np.append(walked, honest))
        self._centre = np.median(honest)
        self._core = max(2 * honest.std(), 1e-3 * min(np.ptp(every), abs(self._centre) or np.inf))
        is_new = np.diff(every, prepend=-np.inf) > _ALIKE * (np.abs(every) + self._core)
        self._values = every[is_new]
        # A rule often reads its first value, such as 0, as "nothing is remembered yet". A level
        # right beside that value keeps other values from being interpolated with it.
        self._landmarks = [self._start]
        for end, beside in (self._values[:2], self._values[:-3:-1]):
            self._landmarks += [beside] * int(end == self._start)
        self.is_exact = len(self._values) <= _FEW

    def first(self, count: int) -> ndarray:
        return self._evenly(self._values[[0, -1]], count)

    def refined(self, levels: ndarray, visits: ndarray, count: int) -> ndarray:
        wide = self._spread(levels[[0, -1]], 100)
        return self._levels_near(where_play_goes(levels, visits, wide, _WIDEST * self._core, count))

    def with_a_way(self, levels: ndarray, ends: ndarray) -> ndarray:
        """The levels, and half as many more that lie evenly between two `ends`."""
        return np.union1d(levels, self._evenly(ends, len(levels) // 2))

    def _evenly(self, ends: ndarray, count: int) -> ndarray:
        return self._levels_near(self._spread(ends, count))

    def _spread(self, ends: ndarray, count: int) -> ndarray:
        first, last = np.arcsinh((ends - self._centre) / self._core)
        return self._centre + self._core * np.sinh(np.linspace(first, last, count))

    def _levels_near(self, wanted: ndarray) -> ndarray:
        if self.is_exact:
            return self._values
        wanted = np.append(wanted, self._landmarks)
        middles = (self._values[1:] + self._values[:-1]) / 2
        return np.unique(self._values[np.searchsorted(middles, wanted)])
