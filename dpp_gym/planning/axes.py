"""Interpolation on a grid over the price and two numbers of a rule's memory."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from dpp_gym.engine.trying import PRICE, STATE_SIZE
from dpp_gym.native.compiling import compiled, inlined
from dpp_gym.planning.block_search import locate

CORNERS = 8
FLAT = np.array([[0.0, 1.0], [0.0, 0.0]])  # An origin that is 0 everywhere
_SPAN_OF_PRICES = 1e12
_ROUNDING = 1e-9  # A state that is within this part of a cell from its end is at that end.


class Axes(NamedTuple):
    """Each axis is ascending, and has two entries or more."""

    prices: ndarray
    first: ndarray
    second: ndarray
    columns: ndarray
    """The columns of a state that `first` and `second` stand for."""
    origin: ndarray
    """The second number is measured from this curve over the first. See `coordinates`."""
    points: ndarray
    """[price, first, second]: the number of the point whose value holds there."""
    in_logs: bool
    """Interpolate in the log price. `size_search.place_after` says why.

    So it is with a number of memory that spans as many powers of ten as prices do.
    """


def axes_of_prices(prices: ndarray, in_logs: bool) -> Axes:
    """For values that do not depend on memory. The points are the prices."""
    anywhere, points = np.array([0.0, 1.0]), np.arange(len(prices)).repeat(4).reshape(-1, 2, 2)
    return Axes(prices, anywhere, anywhere, np.array([1, 2]), FLAT, points, in_logs)


def coordinates(columns: ndarray, origin: ndarray, states: ndarray) -> ndarray:
    """[..., axis]: the places of states on the axes of memory. `origin` has a row of x and of y."""
    places = np.take(states, columns, axis=-1)
    places[..., 1] -= np.interp(places[..., 0], *origin)
    return places


def corners_of(axes: Axes, states: ndarray) -> tuple[ndarray, ndarray]:
    """[..., corner]: the points around each state, and their weights, which add up to 1.

    A state beyond the end of an axis counts as at that end.
    """
    rows = np.ascontiguousarray(states).reshape(-1, STATE_SIZE)
    points, weights = np.empty((len(rows), CORNERS), np.int32), np.empty((len(rows), CORNERS))
    _find_corners(axes, rows, coordinates(axes.columns, axes.origin, rows), points, weights)
    shape = *states.shape[:-1], CORNERS
    return points.reshape(shape), weights.reshape(shape)


def values_at(axes: Axes, tables: ndarray, rows: ndarray, states: ndarray) -> ndarray:
    """[lane, state]: the values of each lane's states, in its row of `tables`: [row, point]."""
    points, weights = corners_of(axes, states)
    return np.einsum("lsc,lsc->ls", weights, tables[rows[:, None, None], points])


@compiled
def _find_corners(
    axes: Axes, states: ndarray, places: ndarray, points: ndarray, weights: ndarray
) -> None:
    logs_of_first = axes.in_logs and _is_like_a_price(axes.first)
    logs_of_second = axes.in_logs and _is_like_a_price(axes.second)
    for row in range(len(states)):
        cell, along = _place(axes.prices, states[row, PRICE], axes.in_logs)
        first, along_first = _place(axes.first, places[row, 0], logs_of_first)
        second, along_second = _place(axes.second, places[row, 1], logs_of_second)
        for corner in range(CORNERS):
            up, up_first, up_second = corner >> 2, corner >> 1 & 1, corner & 1
            points[row, corner] = axes.points[cell + up, first + up_first, second + up_second]
            weights[row, corner] = (
                (along if up else 1 - along)
                * (along_first if up_first else 1 - along_first)
                * (along_second if up_second else 1 - along_second)
            )


@inlined
def _is_like_a_price(axis: ndarray) -> bool:
    return axis[0] >= 0 and axis[-1] > _SPAN_OF_PRICES * axis[1]


@inlined
def _place(axis: ndarray, number: float, in_logs: bool) -> tuple[int, float]:
    cell, along = locate(axis, number)
    if min(along, 1 - along) < _ROUNDING:
        return cell, np.rint(along)
    if in_logs and axis[cell] > 0:
        return cell, np.log(number / axis[cell]) / np.log(axis[cell + 1] / axis[cell])
    return cell, along
