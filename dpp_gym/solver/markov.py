"""The linear algebra of a Markov chain with the transition matrix P.

A dense matrix is factorised, and squared to skip many periods. A sparse one is too large for
either: its systems are solved by GMRES, and its periods are taken one by one until nothing changes.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, gmres, spilu, splu

Matrix = Any  # A NumPy array, or a SciPy sparse array

_PRECISION = 1e-9  # Of a solution by GMRES, and of a chain that has stopped changing
_ROUGH_DISCOUNT = 1 - 1e-4  # With it, the incomplete factors are far from singular.
_MOST_PERIODS = 50_000  # After so many, a chain that still changes is taken to go on as it has.


def as_dense(matrix: Matrix) -> ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def with_switching(switching: ndarray, by_level: Sequence[Matrix]) -> Matrix:
    """The chain of pairs [level, state], whose level switches after its state has moved."""
    pairs = zip(switching, by_level, strict=True)
    rows = [[chance * transitions for chance in chances] for chances, transitions in pairs]
    return (
        sparse.block_array(rows, format="csr") if sparse.issparse(by_level[0]) else np.block(rows)
    )


def inverse_of(transitions: Matrix, discount: float) -> "_DenseInverse | _SparseInverse":
    """The inverse of I - discount * P."""
    kind = _SparseInverse if sparse.issparse(transitions) else _DenseInverse
    return kind(transitions, discount)


class _DenseInverse:
    def __init__(self, transitions: ndarray, discount: float) -> None:
        self._factors = linalg.lu_factor(np.eye(len(transitions)) - discount * transitions)

    def values(self, rewards: ndarray) -> ndarray:
        """The discounted sum of the rewards, from each state."""
        return linalg.lu_solve(self._factors, rewards)

    def visits(self, start: ndarray) -> ndarray:
        """The discounted visits to each state."""
        return linalg.lu_solve(self._factors, start, trans=1)


class _SparseInverse:
    """With a discount near 1 the matrix is nearly singular, in the direction of a constant.

    So GMRES gets the matrix plus that which takes a vector to its mean, and the constant is put
    back by hand. Where the chain has several closed sets that does not suffice, and it is
    factorised after all.
    """

    def __init__(self, transitions: Matrix, discount: float) -> None:
        identity, self._discount = sparse.eye_array(transitions.shape[0], format="csr"), discount
        self._matrix = identity - discount * transitions
        rough = (identity - min(discount, _ROUGH_DISCOUNT) * transitions).T
        self._rough = spilu(rough, 0.02, 2, permc_spec="NATURAL", diag_pivot_thresh=0)

    def values(self, rewards: ndarray) -> ndarray:
        found = _iterated(self._matrix, lambda each: self._rough.solve(each, "T"), rewards)
        if found is None:
            return self._factors.solve(rewards, "T")
        return found + found.mean() / (1 - self._discount)

    def visits(self, start: ndarray) -> ndarray:
        found = _iterated(
            self._matrix.T, self._rough.solve, start + start.mean() / (1 - self._discount)
        )
        return self._factors.solve(start) if found is None else found

    @functools.cached_property
    def _factors(self) -> Any:
        return splu(self._matrix.T)


def _iterated(matrix: Matrix, roughly_inverse: Callable, target: ndarray) -> ndarray | None:
    """The x for which `matrix @ x + x.mean()` is the target, or None if GMRES does not find it."""

    def both(vector: ndarray) -> ndarray:
        rough = roughly_inverse(vector)
        return matrix @ rough + rough.mean()

    operator = LinearOperator(matrix.shape, both, dtype=float)
    found, failed = gmres(operator, target, rtol=_PRECISION, restart=100, maxiter=3)
    return None if failed else roughly_inverse(found)


def chances_after(transitions: Matrix, periods: int, start: ndarray, discount: float) -> ndarray:
    """The chance of each state that many periods after the `start`, times the periods' discount."""
    if not sparse.issparse(transitions):
        return _power_times(discount * transitions.T, periods, start)
    chances, forward = start, transitions.T.tocsr()
    for _ in range(min(periods, _MOST_PERIODS)):
        before, chances = chances, forward @ chances
        if np.abs(chances - before).sum() <= _PRECISION * start.sum():
            break
    return discount**periods * chances


def values_before(transitions: Matrix, rewards: ndarray, periods: int, values: ndarray) -> ndarray:
    """The value function that many periods before it is `values`, with no discount."""
    if not sparse.issparse(transitions):
        affine = np.block([[transitions, rewards[:, None]], [np.zeros(len(values)), 1]])
        return _power_times(affine, periods, np.append(values, 1))[:-1]
    last = values
    for done in range(1, min(periods, _MOST_PERIODS) + 1):
        later, values = values, rewards + transitions @ values
        added = values - later  # Each earlier period adds a mean of these.
        if np.ptp(added) <= _PRECISION * np.abs(added).max():
            return values + (periods - done) * added
    return values + max(0, periods / _MOST_PERIODS - 1) * (values - last)


def _power_times(matrix: ndarray, power: int, vector: ndarray) -> ndarray:
    """The matrix to that power, times the vector. The matrix is squared while that saves time."""
    while power > len(vector) // 4:
        vector = matrix @ vector if power % 2 else vector
        matrix, power = matrix @ matrix, power // 2
        matrix[np.abs(matrix) < 1e-100] = 0  # Subnormal numbers are very slow.
    for _ in range(power):
        vector = matrix @ vector
    return vector
