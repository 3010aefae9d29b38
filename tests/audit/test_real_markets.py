"""A market that is fitted to a chain's file, and what a gain is worth there."""

import numpy as np
import pytest
from header_files import as_csv, made_up_headers
from helpers import game_of, write

import dpp_gym
from dpp_gym import Withhold
from dpp_gym.studies.probes.real_markets import worth_in_words
from dpp_gym.studies.probes.words import answers
from dpp_gym.studies.sweep.words import worth_rows

pytestmark = pytest.mark.usefixtures("thrifty")
SHORT = {"role": "miner", "horizon": 200, "episodes": 8, "skip_solver": True}


def transactions(with_prices=True):
    """30 blocks, 20 seconds apart. Each has 10 transactions of 100,000 gas that tip 2 gwei."""
    rng, rows = np.random.default_rng(0), []
    for block, fee in enumerate(np.linspace(10, 30, 30)):
        for cap in (fee + 2) * rng.uniform(1.01, 2, 10):
            price = f"{fee + 2:.9f}" if with_prices else ""
            rows.append(f"{block},{1_700_000_000 + 20 * block},{cap:.9f},2,{price},100000")
    names = (
        "block_number,block_timestamp,max_fee_gwei,max_priority_fee_gwei,gas_price_gwei,gas_used"
    )
    return write("txs.csv", "\n".join([names, *rows]))


def test_fitted_demand_gives_the_files_median_base_fee():
    market = {"mechanism": "ethereum", "values": transactions(), "capacity": "8M"}
    game = game_of(**market, demand="fit")
    assert game.fit["price"] == pytest.approx({"real": 20, "simulated": 20}, rel=0.05)
    # Enough bidders can pay 20 gwei to fill the target of 40 transactions.
    assert game.market.demand.usual * game.market.values.tail(20) == pytest.approx(40, rel=0.05)


def test_a_market_that_is_far_from_the_chain_gets_a_notice():
    market = {"mechanism": "ethereum", "values": transactions(), "capacity": "2M"}
    with pytest.warns(UserWarning, match="unlike the chain's.*the chain had 20,.*--demand fit"):
        run = dpp_gym.evaluate("honest", **market, demand=100, **SHORT)
    (probe,) = run["probes"]
    assert probe["fit"]["price"]["simulated"] > 25
    assert probe["fit"]["fill"]["real"] == 0.5
    assert "where the chain had 20" in probe["summary"]


@pytest.mark.parametrize("has_file", [True, False])
def test_fit_needs_base_fees(has_file):
    values = transactions(with_prices=False) if has_file else "uniform"
    with pytest.raises(ValueError, match="a file that shows base fees"):
        game_of(mechanism="ethereum", values=values, demand="fit")


@pytest.mark.parametrize(("given", "seconds"), [({}, 20), ({"block_time": 5}, 5)])
def test_a_gain_has_its_worth_in_ether(given, seconds):
    market = {"mechanism": "ethereum", "demand": transactions(), "capacity": "2M", "share": 1}
    own = {"initial_price": 1e-3, "horizon": 30}  # Every bid is eligible, and tips in full.
    with pytest.warns(UserWarning, match="unlike the chain's"):
        run = dpp_gym.evaluate(lambda seen: (0, 1, 0), **market, **SHORT | own | given)
    (probe,) = run["probes"]
    worth = probe["worth"]
    assert (worth["unit"], worth["tips"]) == ("ETH", "read")
    assert worth["payoff"] == pytest.approx(10 * 100_000 * 2e-9)
    assert worth["gain"] == pytest.approx(probe["gain"]["mean"] * worth["payoff"])
    assert worth["gain"] < 0
    assert worth["gain_a_year"] == pytest.approx(worth["gain"] * 31_557_600 / seconds)
    assert "ETH a year, with the file's tips" in probe["summary"]


def test_headers_have_assumed_tips_and_made_up_values_no_worth():
    markets = {"demand": as_csv(made_up_headers(200))}, {"demand": 20, "capacity": 10}
    real, made_up = (
        dpp_gym.evaluate("honest", mechanism="ethereum", **each, **SHORT)["probes"][0]
        for each in markets
    )
    assert (real["worth"]["tips"], real["worth"]["block_time"]) == ("assumed", 12)
    assert not {"worth", "fit"} & made_up.keys()


def test_a_gain_from_prices_that_the_file_does_not_show_is_doubted_beside_the_answer():
    market = {"mechanism": "ethereum", "values": transactions(), "capacity": "2M", "demand": "fit"}
    run = dpp_gym.evaluate(lambda seen: (0, Withhold.ALL, 0), **market, **SHORT, share=0.5)
    assert "do not take it for the chain's" in answers(run["probes"])[-1]


def test_a_sweep_on_headers_lists_what_each_cell_is_worth():
    market = {"mechanism": "ethereum", "demand": as_csv(made_up_headers(50)), "episodes": 8}
    swept = dpp_gym.sweep(market | {"demand_elasticity": [0.175, 3], "thresholds": []}, jobs=1)
    _, rows = worth_rows(swept)
    for row, cell in zip(rows, swept["cells"], strict=True):
        assert row[3] == f"{cell['worth']['gain_a_year']:.3g} ETH"
        assert "at the rate of these 50 blocks" in worth_in_words(cell)
