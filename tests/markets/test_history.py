"""Block headers as demand, and what `simulate` says of them."""

import csv
import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from header_files import as_csv, made_up_headers, op_stack_headers
from helpers import QUICK, json_of, write

import dpp_gym

pytestmark = pytest.mark.usefixtures("thrifty")


def series_of(document, column="price"):
    with Path(document["out"], "series.csv").open() as file:
        return np.array([float(row[column]) for row in csv.DictReader(file)])


def with_a_rising_limit():
    fee, rng, headers = 2e9, np.random.default_rng(0), []
    for number in range(300):
        limit = 30_000_000 + 50_000 * number
        used = int(limit * np.clip(rng.normal(0.5, 0.4), 0, 1))
        headers.append({"number": number, "limit": limit, "used": used, "fee": round(fee)})
        fee *= 1 + (2 * used / limit - 1) / 8
    return headers


@pytest.mark.parametrize("elasticity", [0.175, 3])
@pytest.mark.parametrize("headers", [made_up_headers(300), with_a_rising_limit()])
def test_the_chains_own_rule_gives_back_its_base_fees(headers, elasticity):
    market = {"demand": as_csv(headers), "demand_elasticity": elasticity}
    run = dpp_gym.simulate(mechanism="ethereum", out="out", **market)
    real = [list(header.values())[-1] / 1e9 for header in headers]
    assert series_of(run, "real_price") == pytest.approx(real)
    assert series_of(run) == pytest.approx(real, rel=0.005)  # Rounding may tip a few pieces.
    assert "What the price would have been" in Path("out/report.html").read_text()


@pytest.mark.parametrize("elasticity", [0.175, 1])
def test_variants_follow_the_continuous_curve(capsys, elasticity):
    headers = made_up_headers(600)
    flags = ["--vary", "denominator=8,16", "--vary", "capacity=30M,36M", "--mechanism", "ethereum"]
    market = ["--demand", as_csv(headers), "--demand-elasticity", elasticity]
    rows = json_of(capsys, "simulate", *market, *flags)["mechanisms"]
    assert [tuple(row["variant"].values()) for row in rows] == [
        (denominator, capacity) for denominator in (8, 16) for capacity in (30e6, 36e6)
    ]
    for row in rows:
        denominator, capacity = row["variant"].values()
        prices, burned = [headers[0]["baseFeePerGas"] / 1e9], []
        for header in headers:
            ratio = prices[-1] / (header["baseFeePerGas"] / 1e9)
            used = min(capacity, header["gasUsed"] * ratio**-elasticity)
            burned.append(used * prices[-1])
            prices.append(prices[-1] * (1 + (2 * used / capacity - 1) / denominator))
        changes = np.diff(np.log(prices := prices[:-1]))
        expected = {"mean_price": np.mean(prices), "price_p95": np.quantile(prices, 0.95)}
        expected |= {"price_change": changes.std(), "mean_burned": np.mean(burned)}
        expected |= {"price_change_p95": np.quantile(np.abs(changes), 0.95)}
        # A piece is half a percent of a block.
        assert {key: row[key] for key in expected} == pytest.approx(expected, rel=0.01)
        assert row["units"] == {"price": "gwei", "revenue": "gwei"}


@pytest.mark.parametrize(
    ("elasticity", "variant", "figures"),
    [
        (0.175, {}, (23.80, 0.586, 0.0526)),
        (0.175, {"params": "denominator=16"}, (24.03, 0.528, 0.0261)),
        (0.175, {"capacity": "36M"}, (8.44, 0.583, 0.0525)),
        (1, {"params": "denominator=16"}, (23.72, 0.567, 0.0255)),
        (1, {"capacity": "36M"}, (19.84, 0.585, 0.0526)),
    ],
)
def test_mainnets_history_gives_the_known_figures(real_data, elasticity, variant, figures):
    market = {"demand": real_data / "mainnet_10000_headers.csv", "demand_elasticity": elasticity}
    run = dpp_gym.simulate(mechanism="ethereum", **market, **variant)
    assert run["mean_price"] == pytest.approx(figures[0], rel=0.01)
    assert (run["price_volatility"], run["price_change"]) == pytest.approx(figures[1:], rel=0.02)


@pytest.mark.parametrize(
    ("role", "actions"), [("Miner", "menu"), ("Miner", "raw"), ("Bidder", "raw")]
)
def test_an_environment_takes_headers(role, actions):
    market = {"mechanism": "ethereum", "demand": as_csv(made_up_headers()), "actions": actions}
    env = gymnasium.make(f"dpp_gym/{role}-v0", **market)
    check_env(env.unwrapped, skip_render_check=True)
    seen, is_over = [env.reset(seed=0)[0]], False
    while not is_over:
        observation, _, _, is_over, _ = env.step(env.action_space.sample())
        seen.append(observation)
    assert all(map(env.observation_space.contains, seen))


def test_demand_answers_a_change_of_the_price_that_is_smaller_than_a_piece():
    steady = [
        {"number": n, "limit": 30_000_000, "used": 15_000_000, "fee": 10**10} for n in range(4000)
    ]
    market = {"demand": as_csv(steady), "initial_price": 9.9, "mechanism": "posted-rm"}
    extra = dpp_gym.simulate(**market)["mean_fill"] / 0.5 - 1
    assert extra == pytest.approx(0.99**-0.175 - 1, rel=0.15)  # 4 errors of 700 extra pieces


def test_an_audit_of_a_history_says_what_it_assumed():
    market = {"mechanism": "ethereum", "demand": as_csv(with_a_rising_limit())}
    run = dpp_gym.evaluate("honest", **market, **QUICK)
    full = sum(header["used"] >= 0.99 * header["limit"] for header in with_a_rising_limit())
    said = " ".join(run["caveats"])
    for part in (
        f"{full} blocks were at least 99% full",
        "elasticity is 0.175",
        "every tip is 0.04",
    ):
        assert part in said
    assert "The gas limit went from 30,000,000 to 44,950,000" in said
    assert run["probes"][0]["files"]["data"]["name"] == "headers.csv"


def test_gaps_and_dropped_rows_get_a_notice():
    headers = made_up_headers()
    headers[5]["baseFeePerGas"] = ""
    with pytest.warns(UserWarning, match="1 for no base fee|1 blocks are missing") as said:
        dpp_gym.simulate(mechanism="ethereum", demand=as_csv(headers))
    assert len(said) == 2


def test_base_takes_the_first_headers_constants_and_says_if_they_change():
    with pytest.warns(UserWarning, match="constants in the headers of op.json change"):
        run = dpp_gym.simulate(mechanism="base", demand=op_stack_headers(), out="out")
    assert series_of(run)[:21] == pytest.approx(series_of(run, "real_price")[:21], rel=1e-3)


def test_blocks_with_hashes_only_serve_as_headers():
    blocks = [header | {"transactions": ["0x1"]} for header in made_up_headers()]
    run = dpp_gym.simulate(mechanism="ethereum", demand=write("rpc.json", json.dumps(blocks)))
    assert run["mean_price"] == pytest.approx(
        np.mean([b["baseFeePerGas"] for b in blocks]) / 1e9, rel=0.005
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mechanism": "blobs"}, "sizes are gas"),
        ({"sizes": "equal"}, "sizes is .equal., but it must be unset"),
        ({"tip": "file"}, "a file of transactions"),
        ({"vary": "denominater=8,16"}, "mean 'denominator'"),
        ({"vary": "seed=1,2"}, "and not seed"),
        ({"vary": "capacity"}, "names with values"),
        ({"vary": {"burn": list(np.linspace(0, 1, 101))}}, "at most 100"),
    ],
)
def test_what_a_history_cannot_do_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        dpp_gym.simulate(
            **{"mechanism": "ethereum", "demand": as_csv(made_up_headers())} | settings
        )


def test_a_mechanism_without_a_varied_parameter_runs_once():
    run = dpp_gym.simulate(
        mechanism="udpp,ethereum", vary="denominator=8,16", horizon=5, episodes=1
    )
    assert [row["variant"] for row in run["mechanisms"]] == [
        {},
        {"denominator": 8},
        {"denominator": 16},
    ]


def transactions(with_prices):
    rows = [(block, 30 + row, 1 + row % 3) for block in (7, 8) for row in range(20)]
    lines = (
        f"{b},{cap},{tip},{f'{min(cap, 29 + tip + b - 7)}' * with_prices},21000"
        for b, cap, tip in rows
    )
    names = (
        "block_number,max_fee_per_gas_gwei,max_priority_fee_per_gas_gwei,gas_price_gwei,gas_used"
    )
    return write("txs.csv", "\n".join([names, *lines]))


def test_a_replay_starts_where_its_data_did_or_says_how_it_chose():
    shown, hidden = (
        dpp_gym.simulate(mechanism="ethereum", demand=transactions(each), episodes=1)
        for each in (True, False)
    )
    assert shown["mechanisms"][0]["settings"]["initial_price"] == pytest.approx(29)
    assert "first base fee, 29 gwei" in str(shown["caveats"])
    assert "where honest play settles" in str(hidden["caveats"])


def test_unlike_markets_get_the_flags_that_make_them_alike(capsys):
    market = {"mechanism": "twdpp,ethereum", "demand": transactions(True), "episodes": 1}
    with pytest.warns(UserWarning, match="different markets") as said:
        dpp_gym.simulate(**market)
    flags = str(said[0].message).partition("give ")[2].rstrip(".").split()
    alike = json_of(
        capsys, "simulate", *(f"--{name}={each}" for name, each in market.items()), *flags
    )
    assert "different markets" not in str(alike["caveats"])


def test_the_burn_in_and_a_price_at_its_limit_are_mentioned():
    run = dpp_gym.simulate(mechanism="udpp", demand=10, horizon=50, episodes=1)
    assert "after a burn-in of up to 320" in next(iter(run.outline()))
    assert "floor, 1e-06 times the median value, in 100% of the blocks" in run["caveats"][0]


def test_files_of_the_same_name_are_variants_of_their_own():
    files = []
    for month, factor in ("january", 1), ("february", 5):
        headers = [h | {"baseFeePerGas": factor * h["baseFeePerGas"]} for h in made_up_headers()]
        Path(month).mkdir()
        files.append(Path(as_csv(headers)).rename(Path(month, "blocks.csv")))
    run = dpp_gym.simulate(mechanism="ethereum", vary={"demand": [*files, files[0]]})
    first, second = run["mechanisms"]
    assert (first["variant"], second["variant"]["demand"]) == (
        {"demand": "blocks.csv"},
        "blocks.csv (2)",
    )
    assert second["mean_price"] == pytest.approx(5 * first["mean_price"])


def test_a_base_fee_of_few_wei_gets_a_notice_of_the_chains_rounding():
    headers = [header | {"baseFeePerGas": 2000} for header in made_up_headers()]
    with pytest.warns(UserWarning, match="by about 8 wei. A chain rounds"):
        dpp_gym.simulate(mechanism="base", params="denominator=250", demand=as_csv(headers))
