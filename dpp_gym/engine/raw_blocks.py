"""From a miner's raw action to its block. `MinerEnv` says what such an action means."""

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks, layout, streams
from dpp_gym.engine.layout import PAD, SELECT, WITHHOLD, Block, Controls, Rules, State
from dpp_gym.engine.ranking import keep_best
from dpp_gym.menu import Select
from dpp_gym.native.compiling import compiled, inlined

_TIE_BREAK = 1e-12  # The weight of the honest order, far below the steps of a float32 score


@compiled
def build(
    state: State, controls: Controls, price: float, offers: ndarray, action: ndarray
) -> blocks.Built:
    rules, allowed, block = state.rules[0], controls.allowed, state.block
    scores, levels = action[: state.pool.values.shape[1]], action[state.pool.values.shape[1] :]
    eligible, honest = blocks.fill_honestly(rules, price, offers, block)
    _prefer_as_honest(rules, price, offers, block, honest)
    blocks.gather_eligible(rules, price, offers, block)
    wanted = unwanted = 0
    for position in range(eligible):
        wanted += scores[block.members[position]] > 0
        unwanted += scores[block.members[position]] < 0
    welcome = eligible - unwanted if allowed[WITHHOLD] else eligible
    real = min(honest, welcome)

    if rules.sized:
        blocks.fill_honestly(rules, price, offers, block)
        if wanted or unwanted:
            blocks.put_in_order(rules, block, offers, honest, rules.honest_order)
        selected, withheld = False, real < honest
        if allowed[SELECT] and (wanted or unwanted):
            real, selected, withheld = _fit_by_score(state, price, offers, scores, real, welcome)
    else:
        if allowed[SELECT]:
            real = max(real, min(wanted, rules.block_limit))
        honest_set = _keep_by_score(block, scores, 0.0, eligible, real)
        selected, withheld = real > honest, real < honest
        if allowed[SELECT]:
            blocks.gather_eligible(rules, price, offers, block)
            selected |= _keep_by_score(block, scores, 1.0, eligible, real) != honest_set
        blocks.copy_bids(rules, block, offers, real)

    fakes = _pad(rules, price, block, real, levels) if allowed[PAD] else 0
    return eligible, honest, real, fakes, selected, withheld


@inlined
def _prefer_as_honest(
    rules: Rules, price: float, offers: ndarray, block: Block, honest: int
) -> None:
    """Rank the offers as an honest miner would, to break ties between scores."""
    preferred, by_bid = block.work[layout.PREFERENCE], rules.honest_order == Select.HIGHEST.value
    for bidder in range(len(offers)):
        preferred[bidder] = offers[bidder] / (offers[bidder] + price) if by_bid else 0.0
    if rules.honest_order == Select.HONEST.value:
        for position in range(honest):
            preferred[block.members[position]] = 1 - position / honest


@inlined
def _pad(rules: Rules, price: float, block: Block, real: int, levels: ndarray) -> int:
    free, fakes = blocks.free_room(rules, block, real), 0
    if rules.sized:
        size = np.rint(levels[1] * free / rules.grain) * rules.grain * (levels[0] > 0)
        return blocks.add_fakes(rules, block, real, size, fake_bid(rules, price, levels[0]))
    for level in levels:
        if level > 0 and fakes < free:
            block.bids[real + fakes] = fake_bid(rules, price, level)
            fakes += 1
    return fakes


@inlined
def fake_bid(rules: Rules, price: float, level: float) -> float:
    if rules.posts_price:
        return price * (1 + level * (rules.fake_bid_cap - 1))
    return price * level * rules.fake_bid_cap


@inlined
def _key_by_score(block: Block, scores: ndarray, weight: float, count: int) -> None:
    keys, preferred = block.work[layout.KEYS], block.work[layout.PREFERENCE]
    for position in range(count):
        bidder = block.members[position]
        keys[position] = weight * scores[bidder] + _TIE_BREAK * preferred[bidder]


@inlined
def _hash_of_set(members: ndarray) -> int:
    digest = np.uint64(0)
    for member in members:
        digest ^= streams.child(np.uint64(0), member)
    return int(np.int64(digest))


@compiled
def _keep_by_score(block: Block, scores: ndarray, weight: float, count: int, keep: int) -> int:
    """Keep the members with the best scores. Returns a hash of the set that was kept."""
    _key_by_score(block, scores, weight, count)
    keep_best(block.members[:count], block.work[layout.KEYS], keep, block.work[layout.SORTING])
    return _hash_of_set(block.members[:keep])


@compiled
def _fit_by_score(
    state: State, price: float, offers: ndarray, scores: ndarray, honest: int, welcome: int
) -> tuple[int, bool, bool]:
    """Fill the block from the `welcome` bids with the best scores.

    Returns the count of its bids, whether they differ from the `honest` first members, and whether
    a bid that would fit was left out.
    """
    rules, block = state.rules[0], state.block
    honest_set = _hash_of_set(block.members[:honest])
    eligible = blocks.gather_eligible(rules, price, offers, block)
    _key_by_score(block, scores, 1.0, eligible)
    blocks.sort_members(rules, block, offers, eligible)
    real = blocks.take_what_fits(rules, block, offers, welcome, float(rules.capacity), True)
    free, withheld = blocks.free_room(rules, block, real), False
    for member in block.members[real:eligible]:
        withheld |= block.work[layout.OFFERED, member] <= free
    return real, _hash_of_set(block.members[:real]) != honest_set, withheld
