"""The challenger that holds a price."""

import gymnasium
import numpy as np
import pytest
from helpers import game_of, json_of, measured, write

import dpp_gym
from dpp_gym.engine.arrays import new_workspace
from dpp_gym.engine.calibration import price_after
from dpp_gym.mechanisms import MECHANISMS

pytestmark = pytest.mark.usefixtures("thrifty")

SLACK = {"mechanism": "twdpp", "capacity": 20, "demand": 13, "horizon": 300}
MAINNET, ETL = "mainnet_33_blocks.csv", "etl_transactions.csv"


def dead_zone(price, bids, capacity, used):
    fill = used / capacity
    return price * (1.02 if fill > 0.73 else 0.98 if fill < 0.27 else 1)


def test_it_holds_the_monopoly_price_in_a_plain_environment():
    agent = dpp_gym.load_agent("holder", share=1, **SLACK)
    env = gymnasium.make("dpp_gym/Miner-v0", share=1, actions=agent.actions, **SLACK)
    observation, _ = env.reset(seed=0)
    for _ in range(100):
        observation, *_, info = env.step(agent.predict(observation)[0])
    assert info["price"] == pytest.approx(100, abs=12)  # Revenue is flat to 1.5% that near.


def test_it_crosses_a_valley_that_the_solver_does_not_cover():
    """A tenth of the bidders pay 30 times the price of the rest, and in between no more do."""
    rows = "".join(f"{300 if row % 10 == 0 else 10 + row % 7 / 10}\n" for row in range(100))
    market = {"values": write("values.csv", f"gas_price\n{rows}"), "unit": "gwei", "patience": 1}
    market |= {"mechanism": "wdpp", "capacity": 10, "demand": 20, "share": 1, "horizon": 200}
    (probe,) = dpp_gym.solve(role="miner", **market)["probes"]
    assert (probe["overall"], probe["witness"]) == ("exploitable", "holder")
    assert probe["gain"]["low"] > 2 * probe["candidates"]["padder"]["high"]


def test_it_finds_the_gain_where_a_full_block_lowers_the_price():
    def full_drops(price, bids, capacity):
        return price * (0.99 if len(bids) == capacity else 0.95 + 0.1 * len(bids) / capacity)

    market = {"mechanism": full_drops, "capacity": 10, "demand": 40, "share": 1, "horizon": 200}
    market |= {"initial_price": 1, "burn_in": 0, "episodes": 8, "skip_solver": True}
    (probe,) = dpp_gym.evaluate("holder", role="miner", **market)["probes"]
    assert probe["overall"] == "exploitable"
    # Honest blocks earn under 1,000 in all. One empty slot a block lifts the price to over 100
    # in 120 blocks, and each of the other 80 then earns about 1,000.
    assert probe["gain"]["low"] > 50


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_one_more_bid_never_lowers_a_built_in_rules_price(mechanism):
    """The holder's search relies on that."""
    game = game_of(mechanism=mechanism, capacity=20, demand=40)
    space, price = new_workspace(game), game.reference_price
    for multiple in (1, 1.5, 10):
        after = [price_after(space, price, size, multiple) for size in range(21)]
        assert np.diff(after).min() >= -1e-9 * price


def test_a_repeat_bidder_holds_the_price_down_by_dropping_bids(capsys):
    market = {"mechanism": "ethereum", "role": "repeat-bidder", "bids": 5, "capacity": 12}
    flags = [f"--{name}={value}" for name, value in market.items()]
    arguments = "--agent=Holder", "--demand=24", "--episodes=16", "--horizon=500", *flags
    (probe,) = json_of(capsys, "evaluate", *arguments)["probes"]
    assert (probe["verdict"], probe["drift"]["overbid"]["rate"]) == ("profitable", 0)
    assert probe["harm"]["price"]["high"] < 0


@pytest.mark.slow
def test_a_report_and_a_sweep_show_the_same_holder():
    (probe,) = dpp_gym.evaluate("honest", episodes=8, out="out", **SLACK)["probes"]
    grid = "".join(f"{name} = {value!r}\n" for name, value in SLACK.items())
    (cell,) = dpp_gym.sweep(write("g.toml", f"{grid}agent = 'holder'\nepisodes = 8"), jobs=1)[
        "cells"
    ]
    assert cell["gain"] == probe["baselines"]["holder"]
    assert cell["reached"] > 0.9


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mechanism": "first-price"}, "no posted price that moves"),
        ({"role": "bidder"}, "far-sighted miner or a repeat-bidder"),
        ({"role": "repeat-bidder", "allow": "overbid"}, "needs underbid"),
        ({"other_miners": "holder"}, "made for one player's game"),
    ],
)
def test_where_it_cannot_play_it_says_why(settings, message):
    with pytest.raises(ValueError, match=message):
        dpp_gym.evaluate("holder", **SLACK | settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("percent", "settings"),
    [
        (53.1, {"mechanism": "wdpp", "values": MAINNET}),
        (19.6, {"mechanism": "twdpp", "values": MAINNET}),
        (11.9, {"mechanism": "wdpp", "values": ETL}),
        (1.38, {"mechanism": "twdpp", "values": ETL}),
        (1.42, {"mechanism": "wdpp", "share": 1}),
        (1.58, {"mechanism": dead_zone, "demand": 100}),
        (83, {"mechanism": "wdpp", "values": MAINNET, "capacity": 30, "demand": 60, "patience": 1}),
    ],
)
def test_it_earns_what_a_held_price_is_known_to(percent, settings, request):
    if "values" in settings:
        settings = settings | {"values": request.getfixturevalue("real_data") / settings["values"]}
    episodes = 1024 if percent == 1.38 else 128  # Each is then measured to a few parts in 100.
    held = measured(dpp_gym.load_agent("holder", **settings), episodes, actions="raw", **settings)
    (solved,) = dpp_gym.solve(role="miner", **settings)["probes"]
    print(percent, "holder", held, "solve", solved["gain"])
    assert min(held.mean, solved["gain"]["mean"]) >= 0.93 * percent / 100
