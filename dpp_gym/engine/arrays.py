"""From a setup to the arrays that compiled code works on."""

from typing import NamedTuple

import numpy as np

from dpp_gym import checks
from dpp_gym.engine import layout, packing
from dpp_gym.engine.layout import Block, Line, Pool, Source, State, Workspace
from dpp_gym.engine.setup import HIGHEST_PRICE, LOWEST_PRICE, Setup
from dpp_gym.menu import Select
from dpp_gym.settings import MAX_BIDS_IN_BATCH, MAX_ENVS, deviations_of


class Cast(NamedTuple):
    """Who is strategic in a market. By default nobody, and there is no mempool."""

    shares: tuple[float, ...] = ()  # of the strategic miners
    bidders: int = 0
    sides: int = 1  # 2 with a twin
    pooled: bool = False  # Bids may wait, or others than the one player may deviate.
    bids: int = 1  # of each strategic bidder in a block


def cast_of(game: Setup) -> Cast:
    """The game's one player and its twin, if it has a player."""
    shares, bidders = (game.share,) * game.is_miner, int(game.role.endswith("bidder"))
    return Cast(shares, bidders, 1 + bool(game.role), not game.is_plain, game.settings.bids)


def new_state(game: Setup, lanes: int, cast: Cast) -> State:
    """For that many markets, before their first episode."""
    checks.whole_number("num_envs", lanes, 1, MAX_ENVS)
    if lanes * game.most_pending > MAX_BIDS_IN_BATCH:
        most = MAX_BIDS_IN_BATCH // game.most_pending
        accepted = f"at most {most:,} with {game.most_pending:,} pending bids"
        raise checks.refusal("num_envs", lanes, accepted)
    slots = game.most_pending
    placed = slots if cast.pooled or cast.bidders else 0
    return State(
        _rules(game, cast),
        _source(game),
        _block(game),
        _line(game),
        Pool(
            np.zeros((lanes, slots)),
            np.zeros((lanes, 2, slots * (game.is_sized or game.tip == "file"))),
            np.zeros((lanes, game.patience + 1), np.int64),
            np.zeros((lanes, 2, placed)),
            np.zeros((lanes, 2, placed), bool),
            np.zeros((lanes, placed), np.int16),
            np.zeros((lanes, cast.bidders * cast.bids), np.int64),
        ),
        np.zeros(lanes, layout.LANE),
        np.zeros((lanes, 2), layout.WORLD),
        np.cumsum(cast.shares, dtype=float),
        np.zeros((lanes, 2, cast.bidders + len(cast.shares))),
    )


def new_workspace(game: Setup) -> Workspace:
    traits, bids = np.zeros((2, 2, game.most_pending + 1))
    return Workspace(_rules(game, Cast()), _block(game), _source(game), _line(game), traits, *bids)


def allowed(role: str, allow: tuple[str, ...] | None) -> list[bool]:
    """A row of `rules.allowed`."""
    return [allow is None or kind in allow for kind in (*deviations_of(role), None)[:3]]


def _source(game: Setup) -> Source:
    market, demand, traits = game.market, game.market.demand, game.traits
    count_cdf = np.cumsum(demand.count_chances(0)) if demand.poisson else np.empty(0)
    levels, recorded = np.array(demand.levels, dtype=np.int64), np.empty(0)
    if market.data and demand.recorded is not None:
        recorded = (np.argsort(market.data.descending) + 0.5) / len(demand.recorded)
    tables = market.values.table, traits.tips, traits.sizes
    return Source(levels, count_cdf, *tables, recorded, np.cumsum(levels) - levels)


def _line(game: Setup) -> Line:
    size = game.most_pending + 1
    knapsack = packing.new_table(size, game.capacity // game.grain * game.traits.sizes_vary)
    return Line(np.zeros(size), np.arange(size), np.zeros((2, size), np.int64), knapsack)


def _block(game: Setup) -> Block:
    # Branchless loops write one past the last entry that they keep.
    size = game.most_pending + game.slots + 2 * game.mechanism.extra_bids + 1
    work = np.zeros((layout.WORK_ROWS, size))
    work[[layout.SIZES, layout.OFFERED]] = game.traits.smallest
    return Block(np.zeros(size, np.int64), np.zeros(size), np.zeros(size), work)


def _rules(game: Setup, cast: Cast) -> np.ndarray:
    mechanism, settings, market = game.mechanism, game.settings, game.market
    orders = {"own": Select.HONEST, "rm": Select.RANDOM, "mv": Select.HIGHEST}
    slots = game.capacity + (0 if mechanism.limited_supply else game.most_pending)
    is_simple = not (cast.pooled or cast.bidders or game.is_sized or game.tip == "file")
    is_simple &= market.demand.recorded is None
    fields = {
        "addresses": [rule.address for rule in game.native_rules],
        "capacity": game.capacity,
        "slots": slots,
        "honest_limit": slots + mechanism.extra_bids,
        # Each bid that sets payments leaves room for a fake one.
        "block_limit": slots + 2 * mechanism.extra_bids,
        "most_bids": game.slots,
        "target": game.target,
        "has_memory": game.has_memory,
        "burn": game.burn,
        "posts_price": mechanism.posts_price,
        "takes_tips": mechanism.takes_tips,
        "shared_blocks": mechanism.shared_blocks,
        "honest_order": orders[game.allocation],
        "initial_price": game.initial_price,
        "reference_price": game.reference_price,
        "lowest_price": LOWEST_PRICE * market.values.typical,
        "highest_price": HIGHEST_PRICE * market.values.typical,
        "horizon": game.horizon,
        "switch": market.demand.switch,
        "scheduled": market.demand.scheduled,
        "stepped": market.values.stepped,
        "row_width": game.most_bidders,
        "patience": game.patience * cast.pooled,
        "keeps": 1 - settings.waiting_cost,
        "sized": game.is_sized,
        "sizes_by_row": game.sizes == "file",
        "tips_by_row": game.tip == "file",
        "tip": game.traits.tips[0],
        "mean_tip": game.mean_tip,
        "smallest": game.traits.smallest,
        "grain": game.grain,
        "long_menu": not game.is_the_papers,
        "pooled": cast.pooled,
        "only_eligible": mechanism.is_posted_price() and is_simple,
        "sides": cast.sides,
        "bidders": cast.bidders,
        "fake_bid_cap": settings.fake_bid_cap,
        "myopic": game.myopic,
        "stay": game.patience * (game.myopic and not game.is_miner),
        "may_wait": game.role == "patient-bidder",
        "raw": game.raw,
        "continuous": game.actions == "continuous",
        "allowed": True,
    }
    rules = np.zeros(1, layout.RULES)
    for name, value in fields.items():
        rules[name] = value
    for numbers, rule in zip(rules["numbers"][0], game.native_rules, strict=True):
        numbers[: len(rule.parameters.numbers)] = game.numbers_for(rule)
    rules["allowed"][0, layout.player_in(game.role)] = allowed(game.role, game.allow)
    return rules
