"""Values from an ethereum-etl transactions CSV."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dpp_gym import plugins


@dataclass(frozen=True, eq=False)
class Transactions:
    name: str
    sha256: str
    values: np.ndarray


def read_transactions(path: Path) -> Transactions:
    csv.field_size_limit(2**31 - 1)
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = {row["hash"]: row for row in csv.DictReader(file)}
    values = [float(row["max_fee_per_gas"] or row["gas_price"]) / 1e9 for row in rows.values()]
    return Transactions(**plugins.fingerprint(path), values=np.array(values))
