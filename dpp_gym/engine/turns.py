"""Whose turn it is, and what a miner knows of the turns to come.

Each turn has one draw from 0 to 1. The strategic miners' shares take up the start of that range.
The rest belongs to other miners, who each have the game's `share`, except that the last of them
has only what is left.
"""

from numpy import ndarray

from dpp_gym.engine import arrivals, streams
from dpp_gym.engine.layout import Lane, Rules
from dpp_gym.native.compiling import compiled, inlined


@inlined
def draw_of_block(rules: Rules, lane: Lane, known: ndarray) -> float:
    if rules.run_length == 1 and rules.lookahead == 0:
        return streams.uniform(lane.block_key, streams.TURN)
    return _draw_of_turn(rules, lane, known)


@compiled
def _draw_of_turn(rules: Rules, lane: Lane, known: ndarray) -> float:
    """A turn's draw is that of its first block.

    `known` keeps the draws of the turns that have been shown, so that a new key cannot change them.
    """
    turn = lane.block // rules.run_length
    if lane.block == turn * rules.run_length:
        episode = streams.child(lane.key, lane.episode)
        for new in range(turn + rules.lookahead if turn else 0, turn + rules.lookahead + 1):
            key = streams.child(episode, new * rules.run_length)
            known[new % len(known)] = streams.uniform(key, streams.TURN)
    return known[turn % len(known)]


@inlined
def _owner(rules: Rules, shares: ndarray, draw: float) -> int:
    strategic = shares[-1] if len(shares) else 0.0
    if draw < strategic:
        return arrivals.first_above(shares, draw)
    return len(shares) + int((draw - strategic) / rules.share)


@compiled
def show(
    rules: Rules, lane: Lane, shares: ndarray, known: ndarray, run: ndarray, coming: ndarray
) -> None:
    """Write the parts of an observation that show this block's builder its run and its turns."""
    turn, phase = divmod(lane.block, rules.run_length)
    if len(run):
        run[0] = (rules.run_length - 1 - phase) / rules.run_length
    builder = _owner(rules, shares, known[turn % len(known)])
    for ahead in range(len(coming)):
        draw = known[(turn + 1 + ahead) % len(known)]
        coming[ahead] = _owner(rules, shares, draw) == builder
