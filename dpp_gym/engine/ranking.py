"""Choosing the best few of many, and sorting, with no array allocated."""

import numpy as np
from numpy import ndarray

from dpp_gym.engine.layout import KEYS, SORTED_TAGS, SORTING, TAGS
from dpp_gym.native.compiling import compiled, inlined

_RUN = 64


@compiled
def kth_largest(numbers: ndarray, rank: int) -> float:
    """The number that would stand at position `rank` in descending order. Reorders `numbers`."""
    low, high = 0, len(numbers)
    while True:
        first, middle, last = numbers[low], numbers[(low + high) // 2], numbers[high - 1]
        pivot = max(min(first, middle), min(max(first, middle), last))
        # Swapping unconditionally is faster than a branch that cannot be predicted.
        above = low
        for position in range(low, high):
            number = numbers[position]
            numbers[position] = numbers[above]
            numbers[above] = number
            above += number > pivot
        if rank < above:
            high = above
            continue
        tied = above
        for position in range(above, high):
            number = numbers[position]
            numbers[position] = numbers[tied]
            numbers[tied] = number
            tied += number == pivot
        if rank < tied:
            return pivot
        low = tied


@compiled
def keep_best(members: ndarray, keys: ndarray, keep: int, spare: ndarray) -> None:
    """Move the `keep` members with the highest keys to the front, in the order that they had.

    Among equal keys the earlier member wins. `keys[i]` belongs to `members[i]`.
    """
    count = len(members)
    if keep == 0 or keep >= count:
        return
    for position in range(count):
        spare[position] = keys[position]
    threshold = kth_largest(spare[:count], keep - 1)
    ties = keep
    for position in range(count):
        ties -= keys[position] > threshold
    kept = 0
    for position in range(count):
        tied = (keys[position] == threshold) & (ties > 0)
        members[kept] = members[position]
        kept += (keys[position] > threshold) | tied
        ties -= tied


@compiled
def sort_descending(work: ndarray, count: int) -> None:
    """Sort the rows KEYS and TAGS of a block's `work` by the keys, none of which may be NaN.

    Equal keys keep their order.
    """
    for first in range(0, count, _RUN):
        _sort_run(work, first, min(first + _RUN, count))
    source, target, width = SORTING, KEYS, _RUN
    while width < count:
        for first in range(0, count, 2 * width):
            middle, end = min(first + width, count), min(first + 2 * width, count)
            _merge(work[source : source + 2], work[target : target + 2], first, middle, end)
        source, target, width = target, source, 2 * width
    if source != KEYS:
        for place in range(count):
            work[KEYS, place], work[TAGS, place] = work[SORTING, place], work[SORTED_TAGS, place]


@inlined
def _sort_run(work: ndarray, first: int, end: int) -> None:
    """Sort a short run into the rows SORTING and SORTED_TAGS, by counting, which vectorises."""
    keys, tags = work[KEYS, first:end], work[TAGS, first:end]
    for position in range(len(keys)):
        key, place = keys[position], first
        for other in range(len(keys)):
            place += keys[other] > key
        for other in range(position):
            place += keys[other] == key
        work[SORTING, place], work[SORTED_TAGS, place] = key, tags[position]


@inlined
def _merge(source: ndarray, target: ndarray, first: int, middle: int, end: int) -> None:
    """Merge two sorted runs that meet at `middle`. Each array has a row of keys and one of tags."""
    left, right = np.uint64(first), np.uint64(middle)
    for place in range(first, end):
        is_right = (right < end) & ((left >= middle) | (source[0, right] > source[0, left]))
        taken = right if is_right else left
        target[0, place], target[1, place] = source[0, taken], source[1, taken]
        left, right = left + np.uint64(not is_right), right + np.uint64(is_right)
