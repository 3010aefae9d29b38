"""`check`: a rule against a chain's headers."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from header_files import as_csv, made_up_headers, op_stack_headers
from helpers import ROOT, json_of, write

import dpp_gym
from dpp_gym import cli

G = 131_072


def test_check_reads_every_layout_of_headers():
    headers = made_up_headers()
    blocks = [
        {key: hex(each) for key, each in header.items()} | {"hash": "0x1", "transactions": ["0x2"]}
        for header in headers
    ]
    history = [
        {
            "oldestBlock": hex(part[0]["number"]),
            "baseFeePerGas": [hex(header["baseFeePerGas"]) for header in part],
            "gasUsedRatio": [header["gasUsed"] / header["gasLimit"] for header in part[:-1]],
        }
        for part in (headers[:21], headers[20:])
    ]
    layouts = [
        as_csv(headers[::-1] + headers[:3]),
        write("web3.json", json.dumps(headers)),
        write(
            "rpc.jsonl",
            "\n".join(json.dumps({"jsonrpc": "2.0", "result": each}) for each in blocks),
        ),
        write("history.json", json.dumps([{"jsonrpc": "2.0", "result": each} for each in history])),
    ]
    for file in layouts:
        result = dpp_gym.check(file)
        assert (result["format"], result["changes"], result["matched"]) == (1, 39, 39), file
        assert dpp_gym.check(file, params="denominator=8.001")["matched"] == 0


def test_check_skips_gaps_and_shows_the_first_mismatch(capsys):
    headers = made_up_headers()
    headers[30]["baseFeePerGas"] += 1000
    del headers[10:15]
    assert cli.main(["check", as_csv(headers)]) == 1
    assert "First mismatch: after block 129" in capsys.readouterr().out
    result = dpp_gym.check("headers.csv")
    assert (result["changes"], result["matched"], result["gaps"]) == (33, 31, 1)


def test_check_takes_a_users_rule():
    rule = ROOT / "docs" / "examples" / "my_chain.py"
    assert (
        dpp_gym.check(as_csv(made_up_headers()), mechanism=rule, params="weight=0")["matched"] == 39
    )


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("hash,gas_price\n0x1,5\n", {}, "does not list block headers"),
        (
            "number,gas_limit,gas_used,base_fee_per_gas\n1,10,5,7\n3,10,5,7\n",
            {},
            "follow each other",
        ),
        (
            "number,gas_limit,gas_used,base_fee_per_gas\n1,10,5,7\n1,10,6,7\n",
            {},
            "two different headers",
        ),
        (
            "number,gas_limit,gas_used,base_fee_per_gas\n1,10,5,7\n",
            {"mechanism": "blobs"},
            "excess_blob_gas",
        ),
        ("number,gas_limit,gas_used,base_fee\n1,10,5,7 kg\n", {}, "'base_fee' has '7 kg'"),
        ("", {"mechanism": "wdpp"}, "does not hold the bids"),
        ("", {"mechanism": "first-price"}, "names `sizes` or `used`"),
    ],
)
def test_check_refuses_what_cannot_answer(text, settings, message):
    with pytest.raises(ValueError, match=message):
        dpp_gym.check(write("file.csv", text), **settings)


@pytest.mark.parametrize(
    ("name", "flags", "changes"),
    [
        ("etl_blocks.csv", [], 1639),
        ("etl_blocks.csv", ["--mechanism", "eip1559"], 1639),
        ("rpc_fee_history_reply.json", [], 1),
        (
            "blob_headers.csv",
            ["--mechanism", "blobs", "--params", "target=6,fraction=5007716"],
            7147,
        ),
        ("blob_headers.csv", ["--mechanism", "blobs"], 7147),
        ("blob_headers_fusaka.csv", ["--mechanism", "blobs"], 7155),
        ("rpc_headers_fusaka.json", ["--mechanism", "blobs"], 20),
        ("base_headers_at_floor.csv", ["--mechanism", "base"], 29),
        ("mainnet_10000_headers.csv", [], 9047),
    ],
)
def test_check_matches_real_headers(real_data, capsys, name, flags, changes):
    result = json_of(capsys, "check", real_data / name, *flags)
    assert (result["changes"], result["matched"]) == (changes, changes)


def table(names, row):
    """The made-up headers, with `row` of each one's number, limit, gas used and base fee."""
    rows = (row(*header.values()) for header in made_up_headers())
    return write("table.csv", "\n".join([names, *rows, ""]))


LAYOUTS = {
    "an unnamed column": (
        "number,gas_limit,gas_used,base_fee,",
        lambda n, limit, used, fee: f"{n},{limit},{used},{fee},{'7' * (n % 2)}",
    ),
    "percent": (
        "block,base_fee,gas_used_ratio",
        lambda n, limit, used, fee: f"{n},{fee},{100 * used / limit:.3f}",
    ),
    "utilization": (
        "block;base_fee_gwei;Utilization",
        lambda n, limit, used, fee: f"{n};{fee / 1e9:.4f};{used / limit:.2%}".replace(".", ","),
    ),
    "a spreadsheet's exponents": (
        "number,gas_limit,gas_used,base_fee_per_gas",
        lambda n, limit, used, fee: f"{n},{limit},{used:.4E},{f'{fee:.5E}' if n % 3 else fee}",
    ),
    "units in the cells": (
        "Block,Gas Used,Gas Used(%),Gas Limit,Base Fee",
        lambda n, limit, used, fee: (
            f'{n},"{used:,} (5%)",{used / limit:.0%},"{limit:,}",{fee / 1e9:.3f} Gwei'
        ),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_right_rule_passes_within_the_files_rounding_and_a_wrong_one_fails(layout):
    file = table(*LAYOUTS[layout])
    result = dpp_gym.check(file)
    assert (result["changes"], result["matched"], result["untested"]) == (39, 39, [])
    assert ("rounding" in str(result["notes"])) == (layout != "an unnamed column")
    assert dpp_gym.check(file, params="denominator=8.2")["matched"] < 8  # Those near the target


def test_of_two_units_the_exact_one_is_read():
    names = "block,base_fee_gwei,base_fee_wei,gas_used,gas_limit"
    file = table(names, lambda n, limit, used, fee: f"{n},{fee / 1e9:.0f},{fee},{used},{limit}")
    assert (dpp_gym.check(file)["matched"], dpp_gym.check(file)["notes"]) == (39, [])


def test_every_dropped_row_is_counted(capsys):
    lines = Path(as_csv(made_up_headers())).read_text().splitlines()
    lines[1] = f"about {lines[1]}"
    lines[-1] += ",5"
    cli.main(["check", write("bad.csv", "\n".join([*lines, lines[5], ""]))])
    said = " ".join(capsys.readouterr().out.split())
    assert "37 of the 37" in said
    assert (
        "1 for cells out of line with the header; 1 for no block number; 1 for a duplicate" in said
    )


def test_a_missing_gas_limit_is_named_and_can_be_given():
    rows = "block_number,gas_used,base_fee_per_gas\n1,30000000,8000000000\n2,0,9000000000\n"
    with pytest.raises(ValueError, match=r"no gas limit.*--capacity"):
        dpp_gym.check(write("cryo.csv", rows))
    assert dpp_gym.check("cryo.csv", capacity="30M")["matched"] == 1


def test_headers_are_found_inside_objects_and_after_blocks_without_a_base_fee():
    Path("blocks").mkdir()
    write("blocks/0.json", json.dumps({"number": 99, "gasLimit": 10, "gasUsed": 5}))
    for header in made_up_headers(4):
        body = {"graffiti": "0x", "deposits": [], "execution_payload": header}
        wrapped = {"version": "deneb", "data": {"message": {"slot": "1", "body": body}}}
        write(f"blocks/{header['number']}.json", json.dumps(wrapped))
    result = dpp_gym.check("blocks")
    assert (result["changes"], result["matched"], result["gaps"]) == (3, 3, 1)


def test_a_rise_is_at_least_one_wei():
    rows = "number,gas_limit,gas_used,base_fee_per_gas\n1,30000000,15000001,7\n"
    rows += "2,30000000,0,8\n3,30000000,0,7\n"
    assert dpp_gym.check(write("low.csv", rows))["matched"] == 2


def test_base_takes_its_constants_from_the_headers_unless_they_are_given():
    result = dpp_gym.check(file := op_stack_headers(), mechanism="base")
    assert (result["matched"], result["failed"], result["untested"]) == (59, 0, [])
    assert result["taken"] == [
        {"block": 0, "params": {"denominator": 50, "elasticity": 3}},
        {"block": 20, "params": {"denominator": 125, "elasticity": 6, "floor": 0.006}},
    ]
    overridden = dpp_gym.check(file, mechanism="base", params="denominator=50")
    assert overridden["first_mismatch"]["block"] > 20
    assert "denominator" not in str(overridden["taken"])


def test_a_file_at_its_floor_tests_no_other_constant():
    rows = "".join(f"{number},400000000,{30_000_000 + number},7000000\n" for number in range(9))
    file = write("flat.csv", f"number,gas_limit,gas_used,base_fee_per_gas\n{rows}")
    result = dpp_gym.check(file, mechanism="base", params="denominator=3")
    assert (result["matched"], result["untested"]) == (8, ["denominator", "elasticity"])
    assert result["params"]["floor"] == pytest.approx(0.007)


def blob_headers(first_time, excess, without=()):
    """As a client computes them, with a day between blocks so that they cross forks."""
    forks = [(0, 6, 9, 5007716), (1765290071, 10, 15, 8346193), (1767747671, 14, 21, 11684671)]
    rng, headers = np.random.default_rng(1), []
    for number in range(60):
        time, blobs = first_time + 86_400 * number, int(rng.integers(10))
        _, target, most, fraction = max(fork for fork in forks if fork[0] <= time + 86_400)
        price = math.floor(math.exp(excess / fraction))
        fee = int(price * rng.uniform(8, 32))
        header = {"number": number, "timestamp": time, "baseFeePerGas": fee}
        header |= {"blobGasUsed": blobs * G, "excessBlobGas": excess}
        headers.append({key: hex(each) for key, each in header.items() if key not in without})
        if excess + blobs * G < target * G:
            excess = 0
        elif time + 86_400 >= 1764798551 and 8192 * fee > G * price:
            excess += blobs * G * (most - target) // most
        else:
            excess += (blobs - target) * G
    return write("blobs.json", json.dumps(headers))


@pytest.mark.parametrize("excess", [100_000_000, 3 * G])
def test_blobs_follow_their_forks_and_the_reserve_price(excess):
    result = dpp_gym.check(file := blob_headers(1_764_000_000, excess), mechanism="blobs")
    assert (result["matched"], result["failed"]) == (59, 0)
    assert [each["params"]["target"] for each in result["taken"]] == [6, 10, 14]
    assert dpp_gym.check(file, mechanism="blobs", params="target=7")["matched"] < 45


def test_without_base_fees_either_branch_matches_and_nothing_else():
    file = blob_headers(1_770_000_000, 200_000_000, without=["baseFeePerGas"])
    result = dpp_gym.check(file, mechanism="blobs")
    assert result["matched"] == 59
    assert "cannot say whether the reserve price was due" in str(result["notes"])
    assert 0 < dpp_gym.check(file, mechanism="blobs", params="reserve=0")["matched"] < 45
    assert dpp_gym.check(file, mechanism="blobs", params="target=13")["matched"] < 8  # No blobs


def test_a_users_rule_is_checked_on_blob_headers():
    def next_price(price, bids, capacity, used, reserve=0.0):
        return price * math.exp((used / 3 if price < reserve else used - 14) * G / 11_684_671)

    file = blob_headers(1_770_000_000, 200_000_000)
    assert dpp_gym.check(file, mechanism=next_price)["matched"] == 59
    assert dpp_gym.check(file, mechanism=next_price, params="reserve=0")["matched"] < 45


def test_monads_rule_is_told_from_ethereums_by_headers_from_its_first_block():
    fee, trend, moment, headers = 100e9, 0.0, 0.0, []
    for number, used in enumerate(np.random.default_rng(0).integers(200_000_000, size=60).tolist()):
        headers.append({"number": number, "limit": 200_000_000, "used": used, "fee": round(fee)})
        short, spread = 160_000_000 - used, max(0, moment - trend**2) ** 0.5
        fee = round(fee) * np.exp(-160e6 / (160e6 + spread) * short / 40e6 / 28)
        trend, moment = 0.96 * trend + 0.04 * short, 0.96 * moment + 0.04 * short**2
    checked = [dpp_gym.check(as_csv(headers), mechanism=name) for name in ("monad", "ethereum")]
    assert [each["matched"] for each in checked] == [59, 0]


def as_table(headers, without=()):
    names = [name for name in headers[0] if name not in without]
    rows = (",".join(str(header[name]) for name in names) for header in headers)
    return write("table.csv", "\n".join([",".join(names), *rows]))


@pytest.mark.parametrize("mechanism", ["base", "ethereum"])
@pytest.mark.parametrize("without", [(), ("extraData",)])
def test_an_op_stack_blocks_data_counts_under_any_rule(mechanism, without):
    headers = json.loads(Path(op_stack_headers()).read_text())[20:]
    params = {"denominator": 125, "elasticity": 6, "floor": 0.006}
    result = dpp_gym.check(as_table(headers, without), mechanism=mechanism, params=params)
    assert (result["matched"], result["failed"]) == (39, 0)


def test_whole_blobs_do_not_count_as_a_blocks_size():
    headers = [header | {"blobGasUsed": 100 * G} for header in made_up_headers()]
    assert dpp_gym.check(as_table(headers))["failed"] == 0


@pytest.mark.parametrize(
    ("without", "settings", "said"),
    [
        (["blobGasUsed"], {}, "Export blob_gas_used"),
        (["blobGasUsed", "extraData"], {}, "Export blob_gas_used"),
        (["extraData"], {}, "constants in extra_data"),
        (["gasLimit"], {"capacity": "200M"}, "one fixed limit of 200,000,000"),
    ],
)
def test_a_column_that_the_check_would_need_is_named(without, settings, said):
    headers = json.loads(Path(op_stack_headers()).read_text())
    result = dpp_gym.check(as_table(headers, without), mechanism="base", **settings)
    assert said in " ".join(result["notes"])


@pytest.mark.parametrize(
    ("without", "fee", "cause"),
    [
        (["gasUsed"], 1, "no gas_used"),
        (["baseFeePerGas"], 1, "no base_fee_per_gas"),
        ([], 0, "base fee is 0"),
    ],
)
def test_headers_are_refused_for_what_they_lack(without, fee, cause):
    file = as_table([header | {"baseFeePerGas": fee} for header in made_up_headers()], without)
    with pytest.raises(ValueError, match=cause):
        dpp_gym.check(file)
    with pytest.raises(ValueError, match=cause):
        dpp_gym.simulate(mechanism="ethereum", demand=file)


def test_a_testnet_can_have_the_reserve_price_before_mainnet():
    start, excess, headers = 1_750_000_000, 20 * G, []
    for number in range(10):  # Blobs are far below the reserve price, so the excess only grows.
        header = {"number": number, "timestamp": start + 12 * number, "baseFeePerGas": 10**9}
        headers.append(header | {"blobGasUsed": 3 * G, "excessBlobGas": excess})
        excess += 3 * G * (9 - 6) // 9
    by_mainnets_dates = dpp_gym.check(as_table(headers), mechanism="blobs")
    assert by_mainnets_dates["failed"] == 9
    assert "--reserve-since" in by_mainnets_dates["notes"][-1]
    assert dpp_gym.check(as_table(headers), mechanism="blobs", reserve_since=start)["failed"] == 0
