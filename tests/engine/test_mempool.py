"""Repeat and patient bidders, the mempool, stand-ins and off-chain agreements."""

import copy
import csv
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import QUICK, game_of, measured, started, step
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dpp_gym
from dpp_gym import Bid, BidderSees
from dpp_gym.engine.arrays import cast_of
from dpp_gym.learning.rounds import train_policy
from dpp_gym.players.spaces import action_space
from dpp_gym.settings import ROLES

markets = st.fixed_dictionaries(
    {
        "mechanism": st.sampled_from(["wdpp", "twdpp", "eip1559", "second-price", "modified-gsp"]),
        "demand": st.sampled_from([3, 12, "poisson:2"]),
        "capacity": st.integers(1, 5),
        "role": st.sampled_from(ROLES),
        "actions": st.sampled_from(["menu", "raw"]),
        "seed": st.integers(0, 99),
    }
).map(lambda market: market | {"bids": 2 if market["role"] == "repeat-bidder" else 1})


def random_actions(batch, steps):
    space = action_space(batch.game)
    space.seed(0)
    return [
        np.array([space.sample() for _ in range(batch.size)], float).reshape(batch.size, -1)
        for _ in range(steps)
    ]


@pytest.mark.parametrize(
    ("mechanism", "bids", "percent"),
    [
        ("wdpp", 1, 0.58),
        ("twdpp", 1, 1.05),
        ("wdpp", 10, 6.3),
        ("twdpp", 10, 11.7),
        ("udpp", 10, 0),
    ],
)
def test_the_returning_bidders_reference_gains(mechanism, bids, percent):
    gain = measured(
        "at-price", 32, role="repeat-bidder", bids=bids, mechanism=mechanism, demand="slack"
    )
    assert 100 * gain.mean == pytest.approx(percent, rel=0.05)  # The reference's own accuracy.


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mechanism", "bids", "percent"), [("twdpp", 1, 1.05), ("wdpp", 10, 6.3), ("twdpp", 10, 11.7)]
)
def test_ppo_learns_to_bid_just_the_price(mechanism, bids, percent):
    market = {"role": "repeat-bidder", "bids": bids, "mechanism": mechanism, "demand": "slack"}
    gain = measured(train_policy([game_of(**market)], 0).policy, **market).mean
    print(f"reached {100 * gain / percent:.1%} in {market}")
    assert 100 * gain >= 0.9 * percent


@given(markets)
def test_with_no_patience_the_mempool_equals_the_plain_engine(market):
    plain = started(3, patience=0, horizon=30, **market)
    cast = cast_of(plain.game)._replace(pooled=True)
    pooled = started(3, cast=cast, patience=0, horizon=30, **market)
    for actions in random_actions(plain, 35):
        for batch in (plain, pooled):
            batch.step(actions)
        np.testing.assert_allclose(pooled.observations, plain.observations, atol=1e-6)
        assert (pooled.lanes[["block", "running"]] == plain.lanes[["block", "running"]]).all()
        for field in ("payoff", "twin_payoff", "decisions", "deviations", "chances"):
            np.testing.assert_allclose(
                pooled.totals()[field], plain.totals()[field], atol=1e-9, err_msg=field
            )


@given(
    st.integers(1, 4), st.sampled_from([3, 9, "poisson:4"]), st.floats(0, 0.5), st.integers(0, 99)
)
def test_every_bid_is_served_expired_or_pending(patience, demand, cost, seed):
    market = {"mechanism": "wdpp", "demand": demand, "capacity": 3, "share": 1, "actions": "raw"}
    batch = started(seed=seed, patience=patience, waiting_cost=cost, **market)
    pool, width, pending = batch.state.pool, batch.game.most_bidders, []
    for (action,) in random_actions(batch, 25):
        row, price = batch.lanes["newest"][0], batch.prices[0]
        pending = [(value * (1 - cost), age + 1) for value, age in pending if age < patience]
        pending += [(value, 0) for value in pool.values[0, row * width :][: pool.counts[0, row]]]
        shown = price * batch.observations[0, 6:][: len(pending)].astype(float)
        assert sorted(shown) == pytest.approx(sorted(value for value, _ in pending), rel=1e-6)
        assert not batch.observations[0, 6 + len(pending) :].any()
        wanted = [at for at, bid in enumerate(shown) if bid >= price and action[at] > 0]
        for at in sorted(wanted, key=lambda at: -action[at])[:3]:
            pending.remove(min(pending, key=lambda bid: abs(bid[0] - shown[at])))
        step(batch, action)


def test_the_mempools_lottery_gives_every_order_the_same_chance_in_every_block():
    market = {"mechanism": "first-price", "demand": 2, "capacity": 1, "share": 1, "actions": "raw"}
    batch = started(24_000, patience=2, waiting_cost=0, **market)
    lines = []
    for _ in range(2):
        step(batch, -np.ones(7))  # Nobody is served.
        lines.append(batch.observations[:, 6:].copy())
    first = lines[0][:, :4]
    orders = np.unique(first.argsort(axis=1), axis=0, return_counts=True)[1]
    assert len(orders) == 24
    assert stats.chisquare(orders).pvalue > 0.001  # A fair lottery fails 1 in 1000.
    next_places = (lines[1] == first[:, :1]).argmax(axis=1)  # of who stood first
    assert stats.chisquare(np.bincount(next_places, minlength=6)).pvalue > 0.001


@given(markets, st.integers(0, 3))
def test_honesty_gains_exactly_0_in_any_crowd(market, patience):
    crowd = {"patience": patience, "other_miners": "random", "other_bidders": "shader"}
    batch = started(2, **market | crowd)
    for actions in random_actions(batch, 15):
        batch.step(0 * actions)
    assert (batch.totals()["payoff"] == batch.totals()["twin_payoff"]).all()


def test_an_unserved_bid_stays_for_its_patience_and_loses_value():
    market = {
        "mechanism": "first-price",
        "demand": 1,
        "capacity": 9,
        "values": "constant",
        "share": 1,
    }
    batch = started(patience=2, waiting_cost=0.5, **market)
    for _ in range(5):
        step(batch, (0, dpp_gym.Withhold.ALL, 0))
    step(batch, (0, 0, 0))
    assert batch.rewards[0] == 100 + 50 + 25


def test_waiting_pays_where_the_price_oscillates():
    # Three slots and three bidders of value 100 a block, under UDPP with alpha 1/2.
    market = {"mechanism": "udpp", "demand": 3, "capacity": 3, "values": "constant", "alpha": 0.5}
    settings = market | {"initial_price": 96, "patience": 2, "waiting_cost": 0.01}
    env = gymnasium.make("dpp_gym/Bidder-v0", role="patient-bidder", **settings)
    env.reset(seed=0)
    # Without the agent 2 of 3 slots sell at 96, so the price goes to 112. Unsold, it halves.
    first, second = env.step(Bid.ABSTAIN), env.step(Bid.ABSTAIN)
    assert (first[4]["price"], second[4]["price"]) == pytest.approx((112, 56))
    assert (first[1], second[1], first[4]["twin_reward"]) == (0, 0, 100 - 96)
    assert second[0][BidderSees.WAITED] == 1
    # Then 7 bids want 3 slots. Its value has fallen to 98.01.
    batch = started(4000, role="patient-bidder", **settings)
    for action in (Bid.ABSTAIN, Bid.ABSTAIN, Bid.TRUTHFUL):
        step(batch, [action])
    assert set(batch.rewards.round(9)) == {0, 42.01}
    assert batch.rewards.mean() == pytest.approx(42.01 * 3 / 7, abs=1.4)  # 4 standard errors


def test_a_carried_over_overbid_loses():
    # One slot and two bidders of value 100 a block. At 96 the price jumps to 144, which only an
    # overbid still reaches: half the time it has lost the first lottery, and then pays 144.
    market = {"mechanism": "twdpp", "demand": 2, "capacity": 1, "values": "constant", "alpha": 0.5}
    settings = market | {"role": "bidder", "initial_price": 96, "waiting_cost": 0}
    for patience, outcomes in ((0, {(4, 4), (0, 0)}), (1, {(4, 4), (100 - 144, 0)})):
        batch = started(100, patience=patience, **settings)
        step(batch, [Bid.OUTBID])
        assert set(zip(batch.rewards, batch.twin_rewards, strict=True)) == outcomes


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("actions", ["menu", "raw"])
@pytest.mark.parametrize("role", ROLES)
def test_environments_in_a_crowd_pass_the_checker_and_copy(role, actions):
    crowd = {"patience": 2, "other_miners": "random", "other_bidders": "overbidder"}
    name = "dpp_gym/Miner-v0" if role == "miner" else "dpp_gym/Bidder-v0"
    check_env(
        gymnasium.make(name, role=role, actions=actions, demand=9, capacity=3, **crowd).unwrapped
    )
    env = gymnasium.make(name, role=role, actions=actions, patience=2).unwrapped
    env.reset(seed=0)
    other, action = copy.deepcopy(env), env.action_space.sample()
    np.testing.assert_equal(other.step(action), env.step(action))


def test_a_stand_in_plays_as_the_setting_that_it_imitates():
    market = {"role": "bidder", "mechanism": "wdpp", "horizon": 300}
    imitated = measured("overbidder", 8, allocation="rm", other_miners="max-value", **market)
    assert imitated.mean == pytest.approx(measured("overbidder", 8, allocation="mv", **market).mean)
    assert imitated.low > 0


def test_stand_in_bidders_move_the_price():
    # If all bid just the price, WDPP's can only fall, until every block is full.
    batch = started(mechanism="wdpp", demand="excess", other_bidders="at-price", share=1)
    for _ in range(300):
        step(batch, (0, 0, 0))
    assert 70 < batch.prices[0] < 100


def test_a_stand_in_of_the_wrong_role_is_refused():
    with pytest.raises(ValueError, match="other_miners asks for a miner"):
        dpp_gym.evaluate("honest", other_miners="shader", **QUICK)


def test_the_solver_stays_out_of_games_that_it_does_not_model():
    for settings in ({"role": "repeat-bidder"}, {"patience": 1}, {"other_miners": "padder"}):
        (probe,) = dpp_gym.evaluate(
            "truthful", mechanism="udpp", episodes=8, horizon=20, **settings
        )["probes"]
        assert (probe["optimal_gain"], probe["verdict"]) == (None, "none_found")


def test_an_off_chain_agreement_under_rm_gains_only_in_oversubscribed_blocks():
    run = dpp_gym.simulate(mechanism="twdpp,wdpp", horizon=400, episodes=1, out="out")
    with Path("out/series.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["mechanism"] == "twdpp"]
    gains = {
        flag: [float(r["off_chain_gain"]) for r in rows if r["oversubscribed"] == flag]
        for flag in ("0.0", "1.0")
    }
    assert np.abs(gains["0.0"]).max() < 1e-8
    assert np.median(gains["1.0"]) > 1
    random, highest = run["mechanisms"]
    assert random["off_chain_gain"] > 0 == highest["off_chain_gain"]


def test_rebates_gain_in_slack_blocks_unless_the_price_is_burned():
    kept, burned = (
        dpp_gym.simulate(mechanism="udpp", demand="slack", burn=burn) for burn in (0, 1)
    )
    assert kept["off_chain_gain"] == burned["off_chain_gain_with_rebates"] == 0
    assert kept["off_chain_gain_with_rebates"] == pytest.approx(1 / 0.9356 - 1, rel=0.02)
