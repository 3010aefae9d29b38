"""One sample in every layout and container, and what people type."""

import datetime
import gzip
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import QUICK, ROOT, game_of, json_of, write

import dpp_gym
from dpp_gym import cli
from dpp_gym.inputs.errors import Notice
from dpp_gym.markets.files import opening
from dpp_gym.markets.files.headers import read_headers
from dpp_gym.markets.files.transactions import read_transactions
from dpp_gym.settings import FileSettings, TrainSettings

GWEI = 10**9
NAMES = (
    "block_number",
    "hash",
    "gas_price",
    "max_fee_per_gas",
    "max_priority_fee_per_gas",
    "gas_used",
)
ROWS = [
    dict(zip(NAMES, row, strict=True))
    for row in [
        (250_000, "0xa1", 9 * GWEI, 12 * GWEI, GWEI, 21_000),
        (250_000, "0xa2", 20 * GWEI, None, None, 50_000),
        (250_002, "0xa3", 11 * GWEI, 35 * GWEI, GWEI // 2, 120_000),
    ]
]
HEADERS = [
    {"number": 250_000 + at, "gas_limit": 30_000_000, "gas_used": used, "base_fee_per_gas": fee}
    for at, (used, fee) in enumerate(
        [(0, 8 * GWEI), (30_000_000, 7 * GWEI), (15_000_000, 7_875_000_000)]
    )
]


def as_csv(rows, delimiter=",", number=str):
    def cell(value):
        return "" if value is None else number(value) if isinstance(value, int) else str(value)

    lines = [list(rows[0]), *([cell(value) for value in row.values()] for row in rows)]
    return "".join(delimiter.join(line) + "\n" for line in lines)


def as_json(value):
    return write("export.json", json.dumps(value))


def in_javascript(rows, number):
    def camel(name):
        return name[0] + name.title().replace("_", "")[1:]

    return as_json(
        [{camel(k): number(v) if isinstance(v, int) else v for k, v in row.items()} for row in rows]
    )


def as_parquet(rows, name="export.parquet"):
    pq.write_table(pa.Table.from_pylist(rows), name)
    return name


def zipped(members, name="export.zip"):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in members.items():
            archive.writestr(member, content)
    return name


def in_folder(rows):
    Path("a,b/.cryo").mkdir(parents=True)
    write("a,b/README.md", "Our export")
    write("a,b/part_0.csv", as_csv(rows).splitlines()[0] + "\n")
    as_parquet(rows[:1], "a,b/part_1.parquet")
    Path("a,b/part_2.gz").write_bytes(gzip.compress(json.dumps(rows[1]).encode()))
    zipped({"3.csv": as_csv(rows[2:] + rows[:1])}, "a,b/part_3.zip")
    return "a,b"


FORMS = {
    "CSV": lambda rows: write("export.csv", as_csv(rows)),
    "German CSV": lambda rows: write(
        "export.csv", as_csv(rows, ";", lambda n: f"{n:,}".replace(",", "."))
    ),
    "floats": lambda rows: write("export.csv", as_csv(rows, number=lambda n: f"{n}.0")),
    "Parquet": as_parquet,
    "records": as_json,
    "pandas columns": lambda rows: as_json(
        {k: {str(n): row[k] for n, row in enumerate(rows)} for k in rows[0]}
    ),
    "pandas index": lambda rows: as_json(dict(enumerate(rows))),
    "pandas split": lambda rows: as_json(
        {"columns": list(rows[0]), "index": [0, 1, 2], "data": [list(row.values()) for row in rows]}
    ),
    "pandas table": lambda rows: as_json(
        {"schema": {"fields": [{"name": k} for k in rows[0]]}, "data": rows}
    ),
    "lists": lambda rows: as_json({k: [row[k] for row in rows] for k in rows[0]}),
    "ethers 5": lambda rows: in_javascript(rows, lambda n: {"type": "BigNumber", "hex": hex(n)}),
    "viem": lambda rows: in_javascript(rows, str),
    "BigInt": lambda rows: in_javascript(rows, lambda n: f"{n}n"),
    "zip": lambda rows: zipped(
        {"a/1.csv": as_csv(rows[:1]), "a/2.csv": as_csv(rows[1:]), "__MACOSX/a/._1.csv": "\0"}
    ),
    "zipped Parquet": lambda rows: zipped({"1.parquet": Path(as_parquet(rows)).read_bytes()}),
    "folder": in_folder,
    "pattern": lambda rows: in_folder(rows) + "/part_*",
}


def read(file, **settings):
    data = read_transactions(Path(file), FileSettings(**settings))
    columns = data.values, data.tips.column, data.sizes.column, data.blocks
    return [None if column is None else column.tolist() for column in columns]


EXPECTED = [[12, 20, 35], [1, 20, 0.5], [21_000, 50_000, 120_000], [250_000, 250_000, 250_002]]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_transactions(form):
    assert read(file := FORMS[form](ROWS)) == EXPECTED
    assert game_of(mechanism="ethereum", demand=file).horizon == 3


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_headers(form):
    headers = read_headers(Path(file := FORMS[form](HEADERS)), None)
    assert headers.blocks.tolist() == [250_000, 250_001, 250_002]
    assert headers.columns["base_fee"].tolist() == [8, 7, 7.875]
    assert dpp_gym.check(file)["matched"] == 2


def test_a_flag_names_the_column_of_blocks():
    file = write("export.csv", as_csv(ROWS).replace("block_number", "Slot"))
    assert (read(file)[3], read(file, block_column="slot")) == (None, EXPECTED)
    with pytest.raises(ValueError, match="--block-column"):
        game_of(demand=file)
    with pytest.raises(ValueError, match="no column 'slots'"):
        read(file, block_column="slots")
    with pytest.raises(ValueError, match="holds no block numbers"):
        read(write("days.csv", "day,gas_price\n2024-01-01,10\n"), block_column="day")


COINS = [("a" * 64, 500, 100), ("b" * 64, 3000, 200), ("c" * 64, 10_000, 250)]  # id, fee, vbytes
BITCOIN = {
    "getblock": lambda: as_json(
        {
            "result": {
                "hash": "0",
                "height": 7,
                "weight": 4000,
                "nTx": 4,
                "tx": [
                    {"txid": "d" * 64, "vsize": 90, "weight": 360, "vin": [{"coinbase": "03ab"}]},
                    *(
                        {
                            "txid": t,
                            "size": 2 * v,
                            "vsize": v,
                            "weight": 4 * v,
                            "fee": f / 1e8,
                            "vin": [{"txid": "e"}],
                        }
                        for t, f, v in COINS
                    ),
                ],
            }
        }
    ),
    "Esplora": lambda: as_json(
        [
            {
                "txid": t,
                "size": 2 * v,
                "weight": 4 * v,
                "fee": f,
                "vin": [{"is_coinbase": not f}],
                "status": {"block_height": 7},
            }
            for t, f, v in [("d" * 64, 0, 90), *COINS]
        ]
    ),
    "blockchain.info": lambda: as_json(
        {
            "blocks": [
                {
                    "hash": "0",
                    "height": 7,
                    "fee": 13_500,
                    "weight": 2200,
                    "tx": [{"hash": t, "fee": f, "weight": 4 * v} for t, f, v in COINS],
                }
            ]
        }
    ),
    "any list in a block": lambda: as_json(
        {
            "hash": "0",
            "height": 7,
            "fee": 13_500,
            "weight": 2200,
            "entries": [{"hash": t, "fee": f, "vsize": v} for t, f, v in COINS],
        }
    ),
    "bitcoin-etl": lambda: write(
        "export.csv",
        as_csv(
            [
                {
                    "hash": t,
                    "size": 2 * v,
                    "virtual_size": v,
                    "block_number": 7,
                    "is_coinbase": str(not f),
                    "fee": f,
                }
                for t, f, v in [("d" * 64, 0, 90), *COINS]
            ]
        ),
    ),
    "unit in the name": lambda: write(
        "export.csv",
        as_csv([{"block": 7, "fee_btc": f"{f / 1e8:.8f}", "vsize": v} for _, f, v in COINS]),
    ),
    "mempool.space": lambda: as_json(
        [{"txid": t, "fee": f, "vsize": v, "value": 9} for t, f, v in COINS]
    ),
    "an old mempool": lambda: as_json(
        {t: {"size": v, "fee": f / 1e8, "height": 3, "depends": []} for t, f, v in COINS}
    ),
}


@pytest.mark.parametrize("form", BITCOIN)
def test_bitcoin(form):
    values, _, sizes, blocks = read(file := BITCOIN[form]())
    assert (values, sizes) == ([5, 15, 40], [100, 200, 250])
    assert "no price" not in dpp_gym.inspect(file)["dropped"]
    assert blocks == (None if "mempool" in form else [7] * 3)
    caveats = " ".join(dpp_gym.simulate(values=file, demand=5, horizon=5, episodes=1)["caveats"])
    assert "sat/vB" in caveats
    assert "base fee" not in caveats


def test_naming_bitcoins_fee_does_not_make_it_gwei():
    assert read(BITCOIN["bitcoin-etl"](), column="fee")[0] == [5, 15, 40]
    with pytest.raises(ValueError, match="not in sat/vB"):
        read(write("f", "fee,weight,fee_per_kb\n500,400,5000\n"), column="fee_per_kb")


def mempool_rows(time, number=int):
    seen = [1_700_000_000_500, 1_700_000_012_400, 1_700_000_030_000]
    return [
        {
            **time(at),
            "hash": row["hash"],
            "gas": row["gas_used"],
            "gas_price": number(row["gas_price"]),
        }
        | {"gas_fee_cap": number(row["max_fee_per_gas"] or row["gas_price"])}
        | {"gas_tip_cap": number(row["max_priority_fee_per_gas"] or row["gas_price"])}
        for at, row in zip(seen, ROWS, strict=True)
    ]


def date(milliseconds):
    return datetime.datetime.fromtimestamp(milliseconds / 1000, datetime.UTC).replace(tzinfo=None)


def xatu(time, number=int):
    """Another node sees each transaction a minute later, and may report it first."""
    late, early = (
        mempool_rows(lambda at, by=by: {"event_date_time": time(at + by)}, number)
        for by in (60_000, 0)
    )
    return late + early


MEMPOOLS = {
    "dumpster zip": lambda: zipped(
        {
            "day.csv": as_csv(
                mempool_rows(lambda at: {"timestamp_ms": at, "included_at_block_height": at % 1000})
            )
        }
    ),
    "dumpster Parquet": lambda: as_parquet(
        mempool_rows(lambda at: {"timestamp": date(at), "includedAtBlockHeight": at % 1000}, str)
    ),
    "Xatu CSV": lambda: write("export.csv", as_csv(xatu(date))),
    "Xatu Parquet": lambda: as_parquet(xatu(date, lambda wei: wei.to_bytes(16, "little"))),
}


@pytest.mark.parametrize("form", MEMPOOLS)
def test_mempool_data_arrives_when_it_was_first_seen(form):
    file = MEMPOOLS[form]()
    assert read(file) == [*EXPECTED[:3], [0, 0, 2]]
    assert dpp_gym.inspect(file)["never_included"] == (1 if "dumpster" in form else None)
    caveats = " ".join(dpp_gym.simulate(demand=file, episodes=1)["caveats"])
    assert "priced out" in caveats
    assert "only transactions that were included" not in caveats


def test_txpool_content():
    rows = mempool_rows(lambda _: {"blockNumber": None}, hex)
    pool = {"pending": {"0x1": {"7": rows[0], "8": rows[1]}}, "queued": {"0x2": {"9": rows[2]}}}
    assert read(file := as_json({"jsonrpc": "2.0", "result": pool})) == [*EXPECTED[:3], None]
    assert dpp_gym.inspect(file)["mempool"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: write("f", "block,gas_price\n1,1200\n1,2500\n"), "--unit"),
        (lambda: write("f", "fee,vsize\n1.5,100\n2.5,100\n"), "sat or in btc"),
        (lambda: write("f", "txid,size,locktime\na,100,0\n"), "Bitcoin.*getblock"),
        (lambda: write("f", "hash,n_tx,fee,weight\na,2000,9000000,3990000\n"), "lists blocks"),
        (lambda: as_json({"height": 7, "tx": ["aa"]}), "getblock HASH 2"),
        (lambda: as_json([[250_000, 20], [250_001, 30]]), "no names of columns"),
        (
            lambda: write("f", "version https://git-lfs.github.com/spec/v1\nsize 5\n"),
            "Git LFS pointer",
        ),
        (lambda: zipped({"[Content_Types].xml": "", "xl/a.xml": ""}), "workbook"),
        (
            lambda: zipped({"1.csv": as_csv(ROWS), "2.csv": as_csv(HEADERS)}),
            "in '2.csv', it lists blocks",
        ),
        (
            lambda: zipped({"1.csv": "gas_price_gwei\n5\n", "2.csv": "gas_price_wei\n5\n"}),
            "where another file",
        ),
        (lambda: as_json([{"gasPrice": "252"}, {"gasPrice": "300"}]), "--unit"),
        (lambda: write("f", "block,gas_price\n1,12,5\n1,13,5\n"), "no transactions"),
        (lambda: zipped({"1.csv": as_csv(ROWS), "2.csv": "fee,vsize\n500,100\n"}), "one chain's"),
        (lambda: as_json(["a" * 64]), "hashes only"),
        (lambda: ".", "no file of data"),
    ],
)
def test_what_could_be_misread_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        dpp_gym.inspect(make())


def test_a_column_of_gas_that_is_not_used_gets_a_notice():
    file = write("export.csv", as_csv([*ROWS[:2], ROWS[2] | {"gas_used": None}]))
    with pytest.warns(Notice, match="over a tenth of it is blank.*sizes are equal"):
        dpp_gym.simulate(mechanism="ethereum", values=file, demand=5, episodes=1, horizon=5)


def test_a_replay_that_is_mostly_gaps_says_so(capsys):
    file = write("export.csv", as_csv([*ROWS[:2], ROWS[2] | {"block_number": 250_009}]))
    assert cli.main(["simulate", "--demand", file, "--episodes", "1", "--out", "out"]) == 0
    for text in (capsys.readouterr().err, Path("out/report.html").read_text(encoding="utf-8")):
        assert "8 of the 10 blocks" in text
        assert "--values" in text


def test_the_limits_hold_for_all_files_together(monkeypatch):
    monkeypatch.setattr(opening, "MAX_ROWS", 100)
    members = {f"{number}.csv": "5\n" * 60 for number in range(2)}
    Path("folder").mkdir()
    for name in members:
        as_parquet([{"gas_price": 5}] * 60, f"folder/{name}")
    for file in (zipped(members), "folder", "folder/*"):
        with pytest.raises(ValueError, match="rows, the limit"):
            dpp_gym.inspect(file)


@pytest.mark.slow
def test_a_zip_past_the_limit_is_refused_under_a_cap_on_memory():
    pytest.importorskip("resource")
    member = gzip.compress(b"1" * 2**28, 1)
    zipped({f"{number}.gz": member for number in range(9)})
    cap = "import resource; resource.setrlimit(resource.RLIMIT_DATA, (2**29, 2**29))"
    code = f"{cap}; import dpp_gym; dpp_gym.inspect('export.zip')"
    assert (
        "2 GiB"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


def test_a_real_reply_of_txpool_content(real_data):
    found = dpp_gym.inspect(real_data / "rpc_txpool_content_reply.json")
    assert (found["transactions"], found["blocks"], found["median_value"]) == (5, 0, 0.027399563)


TYPED = {
    "alpha": "1/16",
    "share": "30%",
    "horizon": "0.1k",
    "capacity": "1e1",
    "mechanism": "EIP-1559",
}
TYPED |= {
    "demand": "Poisson:20",
    "values": "Uniform:2k",
    "role": "Miner",
    "allow": "PAD",
    "tip": "4%",
}
PLAIN = {"alpha": 0.0625, "share": 0.3, "horizon": 100, "capacity": 10, "mechanism": "eip1559"}
PLAIN |= {
    "demand": "poisson:20",
    "values": "uniform:2k",
    "role": "miner",
    "allow": ["pad"],
    "tip": 0.04,
}


def test_typed_values_mean_the_same_in_flags_python_and_toml(capsys):
    flags = [word for name, text in TYPED.items() for word in (f"--{name}", text)]
    toml = "".join(f"{name} = {json.dumps(each)}\n" for name, each in (QUICK | TYPED).items())
    results = [
        json_of(capsys, "evaluate", "--agent", "Padder", "--episodes", 8, "--skip-solver", *flags)[
            "probes"
        ][0],
        dpp_gym.evaluate("padder", **QUICK | TYPED)["probes"][0],
        dpp_gym.sweep(write("grid.toml", f'{toml}agent = "padder"'), jobs=1)["cells"][0],
    ]
    for result in results:
        assert {name: result["settings"][name] for name in PLAIN} == PLAIN
        assert result["gain"] == results[0]["gain"]
    assert [TrainSettings(steps=each).steps for each in (1e6, "1e6", "200k", "2M")] == [
        10**6,
        10**6,
        200_000,
        2 * 10**6,
    ]
    assert TrainSettings(seed=str(2**64 - 1)).seed == 2**64 - 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (
            ["--share", "0,3"],
            "share is '0,3', but it must be a number from 0.001 to 1, written without a comma",
        ),
        (["--episodes", "1.5"], "whole number"),
        (["--alpha", "1/0"], "alpha is '1/0'"),
        (["--share", "0.1", "--share", "0.2"], "--share is given twice"),
        (["--share"], "--share needs a value"),
    ],
)
def test_a_bad_value_gets_our_one_line(capsys, flags, message):
    assert cli.main(["solve", *flags]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_a_repeated_mechanism_adds_to_the_list_and_a_path_may_hold_a_comma(capsys):
    rule = write("mine, v2.py", (ROOT / "docs" / "examples" / "my_rule.py").read_text())
    flags = (
        "--mechanism",
        "UDPP",
        f"--mechanism={rule},wdpp",
        "--episodes",
        1,
        "--horizon",
        5,
        "--demand",
        5,
    )
    assert [each["mechanism"] for each in json_of(capsys, "simulate", *flags)["mechanisms"]] == [
        "udpp",
        rule,
        "wdpp",
    ]


@pytest.mark.parametrize(("label", "price"), [("ETH", 20.5), ("Gwei", 2e10), ("wei", 20.5)])
def test_a_label_that_the_numbers_contradict_is_refused(label, price):
    file = write("labelled.csv", f"Gas Price ({label}),block\n{price:f},1\n{price:f},2\n")
    with pytest.raises(ValueError, match=r"label and the numbers .* disagree.*--unit"):
        dpp_gym.inspect(file)
    assert dpp_gym.inspect(file, unit="gwei")["median_value"] == price


def test_a_wrapped_block_is_read_without_its_deposit():
    paid = [{"type": "0x2", "gasPrice": hex(gwei * 10**9)} for gwei in (1, 2, 6)]
    block = {
        "header": {"number": "0x10"},
        "transactions": [{"type": "0x7e", "gasPrice": "0x0"}, *paid],
    }
    read = dpp_gym.inspect(write("wrapped.json", json.dumps({"id": "a", "rollup": block})))
    assert (read["transactions"], read["median_value"], read["block_range"]) == (3, 2, [16, 16])
    assert list(read["dropped"].values()) == [1]


def test_transactions_whose_blocks_are_all_null_are_pending():
    pending = [{"blockNumber": None, "gasPrice": hex(gwei * 10**9)} for gwei in (1, 2)]
    assert dpp_gym.inspect(write("pending.json", json.dumps(pending)))["mempool"]


def test_a_rollups_internal_transaction_is_no_bid_even_with_a_price():
    rows = "".join(f"{block},106,20000000,0\n{block},2,20000000,70000\n" for block in range(3))
    read = dpp_gym.inspect(write("receipts.csv", f"block_number,type,gas_price,gas_used\n{rows}"))
    assert (read["transactions"], read["sizes"]["median"]) == (3, 70_000)
