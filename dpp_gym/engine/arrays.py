"""From a setup to the arrays that compiled code works on."""

from typing import Any, NamedTuple

import numpy as np

from dpp_gym.engine import layout, packing
from dpp_gym.engine.layout import (
    Block,
    Controls,
    Line,
    Players,
    Pool,
    Population,
    Records,
    Rules,
    State,
    Workspace,
)
from dpp_gym.engine.observation import ObservationLayout
from dpp_gym.engine.setup import HIGHEST_PRICE, LOWEST_PRICE, Setup
from dpp_gym.inputs import errors
from dpp_gym.menu import Select
from dpp_gym.settings import MAX_BIDS_IN_BATCH, deviations_of


class Cast(NamedTuple):
    """Who is strategic in a market. By default nobody is, and there is no mempool."""

    shares: tuple[float, ...] = ()
    """The share of each strategic miner."""
    bidders: int = 0
    bids: int = 1
    """How many bids each strategic bidder has in a block."""
    has_twin: bool = False
    pooled: bool = False
    """Bids may wait, or others than one player may deviate, so each world keeps its own bids."""
    values_every_bidder: bool = False
    """Draw a value for each bidder, even where one below the price could change nothing."""
    parties: tuple[int, ...] = ()
    """The party that plays each strategic miner. By default that is MINER for all of them."""
    pays_by_turn: bool = True
    """A step's reward is that of its turn. Otherwise, and without a twin, it is all that the
    player earns until the next question."""


def cast_of(game: Setup) -> Cast:
    """The game's player and its twin, if it has a player. Equal miners play as one party."""
    player = game.player
    return Cast(
        shares=game.shares,
        bidders=int(player.is_bidder),
        bids=game.settings.bids,
        has_twin=bool(player.role),
        pooled=not game.is_plain,
    )


def new_state(game: Setup, lanes: int, cast: Cast) -> State:
    """The arrays of that many markets, before their first episode."""
    if lanes * game.most_pending > MAX_BIDS_IN_BATCH:
        most = MAX_BIDS_IN_BATCH // game.most_pending
        accepted = f"at most {most:,} with {game.most_pending:,} pending bids"
        raise errors.refusal("num_envs", lanes, accepted)
    parties = np.array(cast.parties or [layout.MINER] * len(cast.shares), np.int64)
    return State(
        rules=_read_only(_rules(game, cast.pooled)),
        players=_read_only(_players(game, cast)),
        shares=np.cumsum(cast.shares, dtype=float),
        parties=parties,
        population=_population(game),
        controls=Controls.zeros(1 + parties.max(initial=layout.OTHER_MINERS)),
        lanes=layout.Lane.zeros(lanes),
        worlds=layout.World.zeros(lanes, 2),
        pool=_pool(game, lanes, cast),
        meter=layout.Meter.zeros(1),
        # A market without players has one idle account, so that it can be read like any other.
        accounts=layout.Account.zeros(lanes, max(1, cast.bidders + bool(cast.shares))),
        log=layout.Logged.zeros(0, 0, 2),
        block=_block(game),
        line=_line(game),
    )


def new_workspace(game: Setup, has_floor: bool = True) -> Workspace:
    """Without `has_floor`, a next price may fall to 0, as in the paper's theory."""
    rules = _rules(game, pooled=False)
    if not has_floor:
        rules["lowest_price"] = 0
    traits, bids = np.zeros((2, 2, game.most_pending + 1))
    space = Workspace(
        _read_only(rules), _population(game), _block(game), _line(game), traits, *bids
    )
    vars(space)["mechanism"] = game.mechanism  # This keeps the code at `rules.addresses` alive.
    return space


def controls_for(game: Setup, allow: tuple[str, ...] | None = None) -> Controls:
    """For a party that plays as the game's player does, but may be held to other deviations."""
    controls: Controls = Controls.zeros(1)[0]
    controls.is_asked = True
    controls.raw, controls.continuous = game.player.raw, game.player.actions == "continuous"
    controls.allowed[:] = _as_flags(game.player.role, game.player.allow if allow is None else allow)
    controls.edges[:] = ObservationLayout(game).edges
    return controls


def _as_flags(role: str, allow: tuple[str, ...]) -> list[bool]:
    """For each of three kinds of deviation, whether the role has that kind and may use it."""
    flags = [kind in allow for kind in deviations_of(role)]
    return flags + [False] * (3 - len(flags))


def _read_only(array: Any) -> Any:
    array.flags.writeable = False
    return array


def _pool(game: Setup, lanes: int, cast: Cast) -> Pool:
    slots = game.most_pending
    with_traits = slots if game.is_sized or game.tip == "file" else 0
    with_own_bids = slots if cast.pooled or cast.bidders else 0
    return Pool(
        values=np.zeros((lanes, slots)),
        traits=np.zeros((lanes, 2, with_traits)),
        counts=np.zeros((lanes, game.patience + 1), np.int64),
        bids=np.zeros((lanes, 2, with_own_bids)),
        truthful=np.zeros((lanes, 2, with_own_bids), bool),
        owners=np.zeros((lanes, with_own_bids), np.int16),
        seats=np.zeros((lanes, cast.bidders * cast.bids), np.int64),
        turns=np.zeros((lanes, game.settings.lookahead + 1)),
    )


def _population(game: Setup) -> Population:
    market, demand, traits = game.market, game.market.demand, game.traits
    count_cdf = np.cumsum(demand.count_chances(0)) if demand.poisson else np.empty(0)
    levels, recorded = np.array(demand.levels, dtype=np.int64), np.empty(0)
    if market.data and demand.recorded is not None:
        recorded = (np.argsort(market.data.descending) + 0.5) / len(demand.recorded)
    tables = market.values.table, traits.tips, traits.sizes
    starts, history = np.cumsum(levels) - levels, np.empty((0, 2))
    if market.history and demand.recorded is not None:
        recorded, starts = demand.recorded, 0 * starts
        history = np.column_stack([market.history.fees, market.history.used])
    return Population(levels, count_cdf, *tables, recorded, starts, history)


def _line(game: Setup) -> Line:
    size = game.most_pending + 1
    knapsack = packing.new_table(size, game.capacity // game.grain * game.traits.sizes_vary)
    return Line(np.zeros(size), np.arange(size), np.zeros((2, size), np.int64), knapsack)


def _block(game: Setup) -> Block:
    # Branchless loops write one past the last entry that they keep.
    size = game.most_pending + game.slots + 2 * game.mechanism.extra_bids + 1
    work = np.zeros((layout.WORK_ROWS, size))
    work[[layout.SIZES, layout.OFFERED]] = game.traits.smallest
    bids, paid = np.zeros((2, size))
    memories = np.tile(game.settled_memory, (2, 1))
    return Block(np.zeros(size, np.int64), bids, paid, work, *memories)


def _players(game: Setup, cast: Cast) -> Records[Players]:
    player = game.player
    has_values_alone = not (game.is_sized or game.tip == "file")
    is_drawn_afresh = game.market.demand.recorded is None
    is_each_bid_needed = cast.pooled or cast.bidders or cast.values_every_bidder
    array: Records[Players] = Players.zeros(1)
    players = array[0]
    players.sides, players.bidders = 2 if cast.has_twin else 1, cast.bidders
    players.pays_by_turn = cast.has_twin and cast.pays_by_turn
    players.myopic, players.may_wait = player.myopic, player.role == "patient-bidder"
    players.turn_lasts = game.patience if player.myopic and not player.is_miner else 0
    players.see_only_eligible = (
        game.mechanism.is_posted_price()
        and has_values_alone
        and is_drawn_afresh
        and not is_each_bid_needed
    )
    return array


def _rules(game: Setup, pooled: bool) -> Records[Rules]:
    mechanism, settings, market = game.mechanism, game.settings, game.market
    orders = {"own": Select.HONEST, "rm": Select.RANDOM, "mv": Select.HIGHEST}
    slots = game.capacity + (0 if mechanism.limited_supply else game.most_pending)
    array: Records[Rules] = Rules.zeros(1)
    rules = array[0]
    rules.capacity, rules.slots = game.capacity, slots
    rules.honest_limit = slots + mechanism.extra_bids
    # Each bid that sets payments leaves room for a fake one.
    rules.block_limit = slots + 2 * mechanism.extra_bids
    rules.most_bids, rules.target = game.slots, game.target
    rules.has_memory = game.has_memory
    rules.burn, rules.posts_price = game.burn, mechanism.posts_price
    rules.takes_tips, rules.shared_blocks = game.takes_tips, mechanism.shared_blocks
    rules.honest_order = orders[game.allocation]
    rules.initial_price, rules.reference_price = game.initial_price, game.reference_price
    rules.lowest_price = LOWEST_PRICE * market.values.typical
    rules.highest_price = HIGHEST_PRICE * market.values.typical
    rules.horizon = game.horizon
    rules.switch, rules.scheduled = market.demand.switch, market.demand.scheduled
    rules.stepped = market.values.stepped
    rules.row_width = game.most_bidders
    rules.pooled, rules.patience = pooled, game.patience if pooled else 0
    rules.kept_by_waiting = 1 - settings.waiting_cost
    rules.sized = game.is_sized
    rules.sizes_by_row, rules.tips_by_row = game.sizes == "file", game.tip == "file"
    rules.tip, rules.mean_tip = game.traits.tips[0], game.mean_tip
    rules.smallest, rules.grain = game.traits.smallest, game.grain
    rules.piece, rules.demand_elasticity = game.traits.mean_size, settings.elasticity_used
    rules.long_menu = game.has_tips_or_sizes
    rules.share = game.share
    rules.run_length, rules.lookahead = settings.run_length, settings.lookahead
    rules.fake_bid_cap = settings.fake_bid_cap
    if game.player.is_miner:
        rules.miner_may[:] = _as_flags("miner", game.player.allow)
    for kind, rule in enumerate(game.native_rules):
        rules.addresses[kind], rules.explainers[kind] = rule.address, rule.explainer
        rules.numbers[kind, : len(rule.parameters.numbers)] = game.numbers_for(rule)
    return array
