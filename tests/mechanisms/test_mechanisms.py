import numpy as np
import pytest
from helpers import QUICK, game_of, measured, pool_of, started, step
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import dpp_gym
from dpp_gym import NO_SLOT, Bid, Pad, Select, Withhold
from dpp_gym.engine import blocks, miner
from dpp_gym.engine.arrays import new_workspace
from dpp_gym.engine.layout import MINER
from dpp_gym.learning.rounds import train_policy
from dpp_gym.mechanisms import MECHANISMS, auctions
from dpp_gym.mechanisms.loaded import load_mechanism

every_mechanism = pytest.mark.parametrize("name", MECHANISMS)


@every_mechanism
@settings(max_examples=20)
@given(
    demand=st.integers(1, 14),
    capacity=st.integers(1, 6),
    burn=st.floats(0, 1),
    values=st.sampled_from(["uniform", "pareto", stats.randint(0, 4)]),
    actions=st.sampled_from(["menu", "raw"]),
    seed=st.integers(0, 999),
)
def test_feasible_rational_and_payments_conserved(name, actions, seed, **market):
    batch, rng = (
        started(mechanism=name, share=1, actions=actions, **market),
        np.random.default_rng(seed),
    )
    mechanism, state, capacity = batch.game.mechanism, batch.state, market["capacity"]
    rules, block = state.rules[0], state.block
    spent = received = 0.0
    for _ in range(15):
        price, values = batch.prices[0], np.array(pool_of(batch))
        offers = (
            np.minimum(values, price + batch.game.traits.tips) if mechanism.takes_tips else values
        )
        if actions == "raw":
            action = rng.uniform(-1, 1, len(values) + capacity)
        else:
            action = rng.integers([len(menu) for menu in batch.game.menus]).astype(float)
        _, real, size = miner.build(state, 0, MINER, price, offers, action)
        blocks.charge(rules, state.lanes["block_key"][0], price, block, real, size)
        members, bids, paid = block.members[:real], block.bids[:size], block.paid[:size]
        served = paid != NO_SLOT

        assert len(set(members)) == real
        assert (bids[:real] == offers[members]).all()
        assert served.sum() <= capacity or not mechanism.limited_supply
        assert (bids >= price).all() or not mechanism.posts_price
        assert ((paid >= 0) & (paid <= bids))[served].all()

        burnable = np.minimum(paid, price) if mechanism.takes_tips else paid
        spent += paid[:real][served[:real]].sum()
        received += market["burn"] * burnable[served].sum()
        step(batch, action)
        received += batch.rewards[0]
    recent = mechanism.shared_blocks
    for age in range(recent):  # What later builders have yet to get.
        received += state.worlds["owed"][0, 0, (14 - age) % recent] * (recent - age) / recent
    assert received == pytest.approx(spent, abs=1e-6)


@every_mechanism
def test_every_mechanism_runs_and_honesty_gains_exactly_0(name):
    market = {"mechanism": name, "demand": "poisson:9", "capacity": 4}
    assert (
        0 < dpp_gym.simulate(horizon=100, episodes=1, **market)["mean_welfare_ratio"] <= 1 + 1e-12
    )
    for agent in ("honest", "truthful"):
        (probe,) = dpp_gym.evaluate(agent, **market | QUICK)["probes"]
        assert probe["gain"]["low"] == probe["gain"]["high"] == 0
    zeros = np.zeros(game_of(**market).most_bidders + 4)
    raw = measured(lambda _: zeros, 8, actions="raw", horizon=50, **market)
    assert (raw.low, raw.high) == pytest.approx((0, 0), abs=1e-12)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("first-price", {0: 30, 2: 90, 3: 50}),
        ("second-price", {0: 20, 2: 20, 3: 20}),
        ("modified-gsp", {0: 30, 2: 30, 3: 30}),
        ("monopolistic", {2: 50, 3: 50}),  # 2 x 50 beats 1 x 90 and 3 x 30.
        ("posted-mv", {0: 15, 2: 15, 3: 15}),
        ("posted-rm", {0: 15, 1: 15, 2: 15}),
        ("eip1559", {0: 30, 2: 90, 3: 50}),
    ],
)
def test_a_block_worked_out_on_paper(name, expected):
    state = new_workspace(game_of(mechanism=name, capacity=3, demand=5))
    rules, block = state.rules[0], state.block
    size = blocks.fill_honestly(rules, 15.0, np.array([30.0, 20, 90, 50, 10]), block)[1]
    blocks.charge(rules, np.uint64(0), 15.0, block, size, size)
    paid = dict(zip(block.members[:size].tolist(), block.paid[:size].tolist(), strict=True))
    assert {bidder: amount for bidder, amount in paid.items() if amount != NO_SLOT} == expected


def test_rsop_offers_each_half_the_others_price():
    bids, coins = np.array([90.0, 50, 10, 60, 40]), np.array([0.1, 0.1, 0.1, 0.9, 0.9])
    assert auctions.pay_other_halfs_price(0.0, bids, 1, coins).tolist() == [
        40,
        40,
        NO_SLOT,
        50,
        NO_SLOT,
    ]


def test_only_the_two_sided_rule_lets_a_full_blocks_bids_move_the_price():
    bids = np.array([110.0, 500])
    after = [
        load_mechanism(name).next_price(100.0, bids, 2, np.ones(2), 2.0, 0.5, 1.0, *smallest)
        for name, smallest in (("twdpp", [1.0]), ("twdpp-two-sided", []))
    ]
    assert after == [150, 127.5]


def test_a_fake_bid_sets_the_second_price():
    def agent(observation):
        return Select.HONEST, Withhold.NONE, Pad.FILL_AT_PRICE

    gain = measured(agent, 32, mechanism="second-price", demand=4, capacity=1)
    assert gain.low <= (4 / 5) / (3 / 5) - 1 <= gain.high  # The highest value for the second.


def test_a_tip_pays_under_eip1559_only_when_blocks_are_oversubscribed():
    bidder = {"role": "bidder", "mechanism": "eip1559", "values": "exponential"}
    assert measured(lambda _: Bid.TIP_1, 16, demand=8, capacity=2, **bidder).low > 0
    assert measured(lambda _: Bid.TIP_1, 16, demand="slack", **bidder).high < 0


@pytest.mark.slow
@pytest.mark.parametrize("bidders", [2, 3, 5, 10])
def test_ppo_learns_to_shade_in_a_first_price_auction(bidders):
    market = {"role": "bidder", "mechanism": "first-price", "demand": bidders, "capacity": 1}
    policy, batch = train_policy([game_of(**market)], 0).policy, started(4000, **market)
    values = batch.prices * np.exp(batch.observations[:, dpp_gym.BidderSees.LOG_VALUE])
    batch.step(policy.predict(batch.observations)[0][:, None].astype(float))
    won = batch.rewards > 0
    shade = 1 - batch.rewards[won].sum() / values[won].sum()
    print(f"{bidders} bidders: winning bids are {shade:.3f} of the value")
    assert shade == pytest.approx((bidders - 1) / bidders, abs=0.05)  # One step of the menu.


@pytest.mark.slow
def test_ppo_learns_the_fake_bid_in_a_second_price_auction():
    market = {"mechanism": "second-price", "demand": 4, "capacity": 1, "myopic": True}
    (probe,) = dpp_gym.train(allow="all", steps=300_000, **market)["probes"]
    print(probe["summary"])
    assert probe["drift"]["pad"]["rate"] > 0.95
    assert probe["gain"]["mean"] == pytest.approx(1 / 3, rel=0.05)
