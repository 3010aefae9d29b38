import codecs
import gzip
import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import ROOT, json_of, measured, numerical_error, pool_of, started, step, write

import dpp_gym
from dpp_gym import cli
from dpp_gym.inputs.errors import Notice
from dpp_gym.markets.files import opening, records

SAMPLE = ROOT / "docs" / "examples" / "made_up_transactions.csv"
GWEI = 10**9
# Block, hash, gas price and cap. The values are 320, 0.05, 41.25, 7 and 1500.5 gwei.
ROWS = [
    (17_000_000, "0xa1", 30 * GWEI, 320 * GWEI),
    (17_000_000, "0xa2", GWEI // 20, None),
    (17_000_001, "0xa3", 12 * GWEI, 41_250_000_000),
    (17_000_003, "0xa4", 7 * GWEI, None),
    (17_000_003, "0xa5", 9 * GWEI, 1_500_500_000_000),
]
ETL = "block_number", "hash", "gas_price", "max_fee_per_gas"


def table(names=ETL, rows=ROWS, delimiter=",", price=str, null=""):
    lines = [names] + [
        [b, h, price(p), null if cap is None else price(cap)] for b, h, p, cap in rows
    ]
    return "".join(delimiter.join(map(str, line)) + "\n" for line in lines)


def objects(names=ETL, number=int):
    rows = [(number(b), h, number(p), cap and number(cap)) for b, h, p, cap in ROWS]
    return [{k: v for k, v in zip(names, row, strict=True) if v is not None} for row in rows]


def rpc_blocks():
    transactions = objects(("blockNumber", "hash", "gasPrice", "maxFeePerGas"), hex)
    return [
        {
            "number": hex(n),
            "hash": "0xb",
            "transactions": [t for t in transactions if t["blockNumber"] == hex(n)],
        }
        for n in range(17_000_000, 17_000_004)
    ]


def parquet():
    blocks, hashes, prices, caps = zip(*ROWS, strict=True)
    columns = {"block_number": blocks, "transaction_hash": [bytes.fromhex(h[2:]) for h in hashes]}
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(columns | {"gas_price": prices, "max_fee_per_gas": caps}), sink)
    return sink.getvalue().to_pybytes()


def in_gwei(wei):
    return f"{wei / GWEI:g}"


def each_line(change, text=None):
    return "".join(change(n, line) + "\n" for n, line in enumerate((text or table()).splitlines()))


FORMS = {
    "ethereum-etl": table(),
    "BigQuery JSON Lines": "\n".join(json.dumps(row) for row in objects(number=str)),
    "Dune": table(null="<nil>"),
    "Dune API": json.dumps({"result": {"rows": objects()}}),
    "cryo JSON": json.dumps(objects(("block_number", "transaction_hash", *ETL[2:])), indent=1),
    "cryo Parquet": parquet(),
    "Blockchair": table(("block_id", *ETL[1:]), delimiter="\t", null="\\N"),
    "web3.py": table(("blockNumber", "hash", "gasPrice", "maxFeePerGas"), price=float, null="NaN"),
    "RPC blocks": json.dumps(rpc_blocks()),
    "RPC batch": json.dumps([{"jsonrpc": "2.0", "result": block} for block in rpc_blocks()]),
    "gzip": gzip.compress(table().encode()),
    "decimal gwei": table(price=in_gwei),
    "units in names": table(
        ("Block", "Tx Hash", "Gas Price (ETH)", "Max Fee (ETH)"), price=lambda w: w / 1e18
    ),
    "spreadsheet exponents": table(price=lambda wei: f"{wei:.4E}"),
    "thousands": table(price=lambda wei: f'"{wei:,}"'),
    "decimal commas": table(delimiter=";", price=lambda wei: in_gwei(wei).replace(".", ",")),
    "caps of 0": table(null="0"),
    "byte-order mark": codecs.BOM_UTF8 + table().encode(),
    "UTF-16": table(delimiter="\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": table().encode("utf-16-be"),
    "code page": each_line(lambda n, line: line + ",café").encode("cp1252"),
    "upper case": table().upper(),
    "title and blank rows": "Gas price, March\n,,,\n" + table().replace("\n", "\n\n"),
    "unnamed index": each_line(lambda n, line: f"{n or ''},{line}"),
    "index without a header cell": each_line(lambda n, line: f"{n},{line}" if n else line),
    "descending with duplicates": table(rows=ROWS[::-1] + ROWS[:2]),
    "ragged": each_line(lambda n, line: line + ",note" if n == 3 else line.rstrip(",")),
    "huge input and ether sent": each_line(
        lambda n, line: line + (f",0x{'f' * 250_000},5" if n else ",input,value")
    ),
    "joined with blocks": each_line(
        lambda n, line: f"0xb{line[:8]},{line}" if n else "hash,block,tx_hash,gas_price,max_fee"
    ),
    "two files in one": table(rows=ROWS[:2]) + table(rows=ROWS[2:]),
    "a total": table() + "Total,,58050000000,1861750000000\n",
}


def inspected(content, **settings):
    Path("export").write_bytes(content.encode() if isinstance(content, str) else content)
    return dpp_gym.inspect("export", **settings)


@pytest.mark.parametrize("form", FORMS)
def test_every_layout_and_saved_form_gives_the_same_answer(form):
    found = inspected(FORMS[form])
    assert (found["transactions"], found["blocks"], found["unit"]) == (5, 3, "gwei")
    assert found["block_range"] == [17_000_000, 17_000_003]
    values = [found["quantiles"][part] for part in ("0", "0.25", "0.5", "0.75", "1")]
    assert values == pytest.approx([0.05, 7, 41.25, 320, 1500.5])


def test_json_reads_the_same_across_the_ends_of_chunks(monkeypatch):
    monkeypatch.setattr(records, "_CHUNK", 7)
    assert inspected(json.dumps(list(range(1, 1000))))["median_value"] == 500
    assert inspected(json.dumps(rpc_blocks() * 9))["dropped"] == {"a duplicate": 40}


@pytest.mark.parametrize(
    "content",
    [
        "12.5\n3\n40\n",
        "value\n12.5\n3\n40",
        "My bids\n\nvalue\n12,5\n3\n40\n",
        "12,5\n3,0\n40,0\n",
        ",bid\n0,12.5\n1,3\n2,40\n",
        "12500000000\n3000000000\n4E+10\n",
        "[12.5, 3, 40]",
        "\uff11\uff12.5\n3\n40",
    ],
)
def test_a_plain_column_of_numbers(content):
    found = inspected(content)
    assert (found["transactions"], found["blocks"], found["median_value"]) == (3, 0, 12.5)


@pytest.mark.parametrize(
    "content",
    [
        "tx_id,fee,weight,parents \na,500,400,\nb,900,600,a;c\nc,100,400\n",
        json.dumps(
            {
                t: {"weight": w, "fees": {"base": f / 1e8}}
                for t, f, w in (("a", 500, 400), ("b", 900, 600), ("c", 100, 400))
            }
        ),
    ],
)
def test_a_bitcoin_mempool(content):
    found = inspected(content)
    assert (found["transactions"], found["median_value"], found["unit"]) == (3, 5, "sat/vB")


def test_column_and_unit_settle_what_is_ambiguous():
    assert inspected(table(), column="Gas Price")["median_value"] == 9
    assert inspected("block,gas_price\n1,50000\n", unit="wei")["median_value"] == 5e-5
    assert inspected("a,b\n1,2\n3,4\n", column="b")["median_value"] == 3


def test_every_dropped_row_is_accounted_for():
    text = (
        table()
        + "17000003,0xb1,,\n17000003,0xb2,#REF!,\n,0xb3,5,\n1,2,0xb4,7000000000,8\n17000003,0xb5,70"
    )
    found = inspected(text)
    assert found["transactions"] == 5
    assert list(found["dropped"].values()) == [1] * 5
    assert "line 8 is the first with a price that is negative or not a number" in found["notes"]
    with pytest.warns(Notice, match="1 for no price"):
        started(values="export")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            '"Txhash","Blockno","Value_IN(ETH)","TxnFee(ETH)"\n"0x1","5","0","0.002"\n',
            "Etherscan.*gas_price",
        ),
        ("number,hash,gas_used,base_fee_per_gas\n1,0x1,5,7\n", "lists blocks.*Export transactions"),
        ('{"number": "0x1", "transactions": ["0xaa"]}', "full transactions"),
        ('{"jsonrpc": "2.0", "error": {"message": "rate limit"}}', "rate limit"),
        ("hash,value\n0x1,5\n", "none of its columns.*--column"),
        ("block,gas_price\n1,50000\n", "unit unclear.*--unit"),
        ("block,gas_price\n1,12.5\n1,30000000000\n", "mix gwei"),
        ("gas_price,max_fee_per_gas\n300,2000000\n900,\n", "in wei and.*in gwei.*--unit"),
        ("hash,gas_price\n0xb,1\n0xb,2\n0xb,3\n", "not a transaction's hash"),
        ("block;gas_price\n1;1.234\n", "decimals or thousands"),
        ("block,gas_price\n1.72E+07,5\n", "rounded the block number"),
        ("block,gas_price,gas_price\n1,5,6\n", "two columns"),
        ("block,gas_price\n1,$5\n1,$6\n", r"'\$5' on line 2"),
        ('block,gas_price,note\n1,5,"open\n1,6,x\n', "stray quote"),
        ("0,12\n1,15\n2,7\n", "one number or two"),
        ("block,gas_price\n1,0\n", "are 0"),
        ("block,gas_price\n", "no transactions"),
        ("", "empty"),
        (json.dumps(objects())[:-1], "not valid JSON"),
        ("[" * 100_000, "nested too deeply"),
        (gzip.compress(table().encode())[:-12], "ended before"),
        (parquet()[:-20], "damaged Parquet"),
        (b"PK\x03\x04", "Excel"),
        (bytes(range(256)) * 9, "not text"),
    ],
    # Bytes may hold a timestamp, and every worker must collect the same names.
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_file_that_cannot_answer_is_refused(content, message):
    with pytest.raises(ValueError, match=f"'export'.*{message}"):
        inspected(content)


def test_size_limits(monkeypatch):
    with Path("sparse").open("wb") as file:
        file.truncate(opening.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="2 GiB"):
        dpp_gym.inspect("sparse")
    with pytest.raises(ValueError, match="10,000,000 rows"):
        inspected(gzip.compress(b"1\n" * 11_000_000, 1))
    monkeypatch.setattr(opening, "MAX_BYTES", 10_000)
    with pytest.raises(ValueError, match="the limit"):
        inspected(gzip.compress(b"1" * 20_000))


def test_a_replay_has_the_files_blocks_in_order():
    batch, pools = started(demand=write("blocks.csv", table(rows=ROWS[::-1])), share=1), []
    while batch.running[0]:
        pools.append(sorted(pool_of(batch)))
        step(batch, (0, 0, 0))
    assert pools == [[0.05, 320], [41.25], [], [7, 1500.5]]


def test_a_replays_lottery_is_fair():
    batch = started(4000, demand=write("blocks.csv", table()), share=1)
    assert (batch.state.pool.values[:, 0] == 320).mean() == pytest.approx(
        0.5, abs=0.032
    )  # 4 errors


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"horizon": 13}, "at most the 12 blocks"),
        ({"values": "pareto"}, "bring their own"),
        ({"demand": "plain.txt"}, "block numbers"),
        ({"demand": "wide.csv"}, "spans at most"),
        ({"demand": 5, "unit": "wei"}, "unless demand or values is a file"),
    ],
)
def test_what_cannot_be_replayed_is_refused(settings, message):
    write("plain.txt", "5\n")
    write("wide.csv", "block,gas_price\n1,5\n99999999999,5\n")
    with pytest.raises(ValueError, match=message):
        started(**{"demand": SAMPLE} | settings)


@pytest.mark.slow
def test_a_report_on_a_replay_says_what_it_covers(capsys):
    flags = "--demand", SAMPLE, "--capacity", 10, "--mechanism", "wdpp", "--out", "out"
    document = json_of(capsys, "evaluate", "--agent", "max-value", *flags)
    (probe,) = document["probes"]
    assert probe["files"]["data"] == dpp_gym.inspect(SAMPLE)["file"]
    assert "on these 12 blocks" in probe["summary"]
    assert probe["optimal_gain"] is None
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("were included", "one slot", "the same blocks"))


@pytest.mark.parametrize(
    ("name", "transactions", "blocks", "median"),
    [
        ("etl_transactions.csv", 298, 2, 104.260793),
        ("etl_transactions.jsonl", 298, 2, 104.260793),
        ("etl_before_london.csv", 2106, 502, 50),
        ("mainnet_33_blocks.csv", 5000, 33, 25.212087),
        ("rpc_block.json", 37, 1, 78),
        ("rpc_reply.json", 4, 1, 50),
    ],
)
def test_real_files(real_data, capsys, name, transactions, blocks, median):
    found = json_of(capsys, "inspect", real_data / name)
    assert (found["transactions"], found["blocks"], found["unit"]) == (transactions, blocks, "gwei")
    assert found["median_value"] == pytest.approx(median, abs=1e-6)


def test_real_files_that_cannot_answer(real_data, capsys):
    for name, advice in (
        ("rpc_hashes_only.json", "full transactions"),
        ("etl_blocks.csv", "Export"),
    ):
        assert cli.main(["inspect", str(real_data / name)]) == 2
        assert advice in capsys.readouterr().err


def test_real_values_give_the_reference_price_whatever_their_unit(real_data):
    market = {"values": real_data / "etl_transactions.csv", "demand": "excess"}
    assert dpp_gym.simulate(mechanism="twdpp", **market)["mean_price"] == pytest.approx(
        106.2, rel=5e-3
    )
    assert dpp_gym.equilibrium(**market)["price"] == pytest.approx(106.2, rel=0.01)
    gains = [
        measured("padder", 8, horizon=200, unit=unit, **market).mean for unit in ("wei", "gwei")
    ]
    assert gains[0] == pytest.approx(gains[1], rel=1e-6)


@pytest.mark.parametrize("name", ["etl_before_london.csv", "mainnet_33_blocks.csv"])
@pytest.mark.slow
def test_the_solver_holds_on_real_values_with_ties(real_data, name):
    (probe,) = dpp_gym.solve(mechanism="twdpp", role="miner", values=real_data / name, episodes=48)[
        "probes"
    ]
    error = numerical_error(probe)
    assert probe["gain"]["low"] - error <= probe["optimal_gain"] <= probe["gain"]["high"] + error
    assert error < 0.2 * probe["optimal_gain"]
