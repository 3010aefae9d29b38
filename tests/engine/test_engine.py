import itertools
from collections import Counter

import numpy as np
import plain_model
import pytest
from helpers import pool_of, started, step
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dpp_gym import Bid, Pad, Select, Withhold
from dpp_gym.engine import blocks, streams
from dpp_gym.engine.ranking import keep_best

markets = st.fixed_dictionaries(
    {
        "mechanism": st.sampled_from(["wdpp", "udpp", "twdpp"]),
        "demand": st.integers(1, 30) | st.just("poisson:4"),
        "values": st.sampled_from(["uniform", "exponential", "pareto", stats.randint(1, 5)]),
        "capacity": st.integers(1, 12),
        "alpha": st.floats(0.02, 0.5),
        "delta": st.floats(0.2, 3),
        "burn": st.floats(0, 1),
        "allocation": st.sampled_from(["rm", "mv"]),
        "seed": st.integers(0, 99),
    }
)
menu_actions = st.tuples(*(st.sampled_from(list(menu)) for menu in (Select, Withhold, Pad)))


def plain_price(market, price, block, batch):
    rule = (market[name] for name in ("capacity", "alpha", "delta"))
    floor = batch.state.rules["lowest_price"][0]
    return max(floor, plain_model.next_price(market["mechanism"], price, block, *rule))


def plain_menu_block(market, values, price, action):
    select, withhold, pad = action
    capacity = market["capacity"]
    order = [market["allocation"], "mv", "lowest", "rm"][select]
    size = len(plain_model.winners(values, price, capacity, "rm"))
    kept = max(0, size - [0, 1, 2, 3, size][withhold])
    real = [values[position] for position in plain_model.winners(values, price, kept, order)]
    free = capacity - kept
    count = [0, free, free, free, free, min(free, 1), min(free, 1), free // 2, max(free - 1, 0)][
        pad
    ]
    return real, [price * [1, 1, 2, 5, 10, 10, 10, 2, 2][pad]] * count


@given(markets, st.lists(menu_actions, min_size=5, max_size=20))
def test_miner_and_twin_follow_the_papers_definitions(market, actions):
    batch = started(share=1, **market)
    for action in actions:
        values = pool_of(batch)
        expected = []
        for price, choice in ((batch.prices[0], action), (batch.twin_prices[0], (0, 0, 0))):
            real, fakes = plain_menu_block(market, values, price, choice)
            expected += [plain_model.miner_revenue(price, len(real), len(fakes), market["burn"])]
            expected += [plain_price(market, price, real + fakes, batch)]
        step(batch, action)
        actual = batch.rewards[0], batch.prices[0], batch.twin_rewards[0], batch.twin_prices[0]
        assert actual == pytest.approx(expected, rel=1e-9, abs=1e-9)


@given(markets, st.integers(0, 999))
def test_raw_actions_build_the_block_that_they_describe(market, seed):
    batch, rng = started(share=1, actions="raw", **market), np.random.default_rng(seed)
    capacity = market["capacity"]
    for _ in range(10):
        values, price = pool_of(batch), batch.prices[0]
        action = rng.uniform(-1, 1, batch.game.most_bidders + capacity)
        wanted = [i for i, value in enumerate(values) if value >= price and action[i] > 0]
        real = [values[i] for i in sorted(wanted, key=lambda i: -action[i])[:capacity]]
        fakes = [price * (1 + 9 * level) for level in action[-capacity:] if level > 0]
        fakes = fakes[: capacity - len(real)]
        step(batch, action)
        revenue = plain_model.miner_revenue(price, len(real), len(fakes), market["burn"])
        assert batch.rewards[0] == pytest.approx(revenue, abs=1e-9)
        assert batch.prices[0] == pytest.approx(plain_price(market, price, real + fakes, batch))


@given(markets, st.lists(st.floats(-1, 0.99), min_size=5, max_size=20))
def test_bidder_follows_the_papers_definitions(market, actions):
    batch = started(role="bidder", actions="raw", **market | {"demand": 9})
    for action in actions:
        values, price, seat = pool_of(batch), batch.prices[0], batch.state.pool.seats[0, 0]
        bids = [*values[:seat], values[seat] * (1 + action) / (1 - action), *values[seat + 1 :]]
        served, truthfully = (
            plain_model.winners(each, price, market["capacity"], market["allocation"])
            for each in (bids, values)
        )
        if bids[seat] != values[seat] and np.isclose(bids[seat], [*values, price]).any():
            continue  # Rounding would decide a tie.
        step(batch, [action])
        assert batch.rewards[0] == pytest.approx((values[seat] - price) * (seat in served))
        assert batch.twin_rewards[0] == pytest.approx((values[seat] - price) * (seat in truthfully))
        block = [values[position] for position in truthfully]
        assert batch.prices[0] == pytest.approx(plain_price(market, price, block, batch))


@given(markets, st.sampled_from(["miner", "bidder"]), st.sampled_from(["menu", "raw"]))
def test_zero_actions_match_the_twin_exactly(market, role, actions):
    batch = started(4, role=role, actions=actions, **market)
    for _ in range(30):
        step(batch, np.zeros(batch.game.most_bidders + market["capacity"] + 3))
        assert (batch.rewards == batch.twin_rewards).all()
        assert (batch.prices == batch.twin_prices).all()
    assert not batch.totals()["deviations"].any()


@given(markets, st.lists(menu_actions, min_size=10, max_size=10))
def test_actions_never_move_the_random_numbers(market, actions):
    deviating, honest = started(**market), started(**market)
    for action in actions:
        step(deviating, action)
        step(honest, (0, 0, 0))
        assert pool_of(deviating) == pool_of(honest)
        assert deviating.twin_prices[0] == honest.prices[0]


@pytest.mark.parametrize("mechanism", ["wdpp", "udpp", "twdpp"])
@pytest.mark.parametrize("pad", [Pad.NONE, Pad.FILL_AT_CAP])
def test_prices_stay_finite_and_positive(mechanism, pad):
    batch = started(mechanism=mechanism, share=1, alpha=0.9999, fake_bid_cap=1e6, delta=1000)
    for _ in range(400):
        step(batch, (0, Withhold.ALL, pad))
        assert 0 < batch.prices[0] < np.inf
        assert np.isfinite(batch.observations).all()


def test_a_bid_equal_to_the_price_is_eligible():
    batch = started(mechanism="wdpp", values="constant:0.1", demand=200, share=1)
    for _ in range(500):  # Rounding must never lift the price above the common value.
        step(batch, (0, 0, 0))
        assert batch.prices[0] == 0.1
        assert batch.rewards[0] == pytest.approx(10)


def test_rm_gives_every_maximal_allocation_the_same_chance():
    batch = started(demand=5, capacity=2, mechanism="udpp", share=1)
    state, rules, ranks = batch.state, batch.state.rules[0], Counter()
    while ranks.total() < 3000:
        batch.reset()
        values = state.pool.values[0]
        eligible, size = blocks.fill_honestly(rules, 40.0, values, state.block)
        if eligible == 4:
            ranks[frozenset(np.argsort(np.argsort(-values))[state.block.members[:size]])] += 1
    assert set(ranks) == set(map(frozenset, itertools.combinations(range(4), 2)))
    assert stats.chisquare(list(ranks.values())).pvalue > 0.001  # A fair lottery fails 1 in 1000.


def test_the_bidder_sits_anywhere_in_the_lottery():
    batch = started(4000, role="bidder", values="constant", demand=4, capacity=1, initial_price=50)
    step(batch, [Bid.TRUTHFUL])
    assert (batch.rewards > 0).mean() == pytest.approx(1 / 4, abs=0.027)  # 4 standard errors


@given(st.lists(st.integers(0, 6), min_size=1, max_size=40), st.integers(0, 45))
def test_keep_best_is_a_stable_choice(keys, keep):
    members = np.arange(len(keys))
    keep_best(members, np.array(keys, dtype=float), keep, np.zeros(len(keys)))
    expected = sorted(sorted(range(len(keys)), key=lambda position: -keys[position])[:keep])
    assert members[:keep].tolist() == expected


def test_a_deviation_that_is_not_allowed_is_played_honestly():
    batch = started(8, allow="select", mechanism="wdpp")
    for _ in range(50):
        step(batch, (0, Withhold.MANY, Pad.FILL_AT_CAP))
    assert (batch.totals()["payoff"] == batch.totals()["twin_payoff"]).all()


@given(market=markets, action=menu_actions, tip=st.sampled_from([0, 0.1]))
def test_leaving_low_bids_undrawn_changes_nothing(market, action, tip):
    sparing, whole = (started(lanes=4, tip=tip, sparing=each, **market) for each in (True, False))
    assert sparing.state.players["see_only_eligible"]
    for _ in range(40):
        for batch in (sparing, whole):
            step(batch, (*action, 0, 0) if tip else action)
        assert sparing.state.worlds.tobytes() == whole.state.worlds.tobytes()
        assert (sparing.observations == whole.observations).all()


@given(key=st.integers(0, 2**64 - 1))
def test_a_row_of_draws_is_each_positions_own_and_keeps_53_bits(key):
    streams.fill_with_children(np.uint64(key), bits := np.zeros(9, np.uint64))
    assert bits.tolist() == [streams.child(np.uint64(key), position) for position in range(9)]
    assert [streams.fraction_of(each) for each in bits] == ((bits >> 11) / 2**53).tolist()
