"""Choosing the best few of many, in linear time."""

from numpy import ndarray

from dpp_gym.compiling import compiled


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
