"""A check in plain words."""

import numpy as np

from dpp_gym.markets.files.headers import NO_DATA_SIZE, WEI, Headers
from dpp_gym.markets.files.transactions import counted
from dpp_gym.report.outline import Outline
from dpp_gym.results import Check
from dpp_gym.studies.check.chains import Changes

FLOOR = "The file has no extraData. Its floor is taken to be the lowest base fee, which stays put."
MAINNETS_FORKS = (
    "Constants that are not given, and the start of the reserve price, go by the dates of Ethereum "
    "mainnet's forks. For another chain, give --params target=...,fraction=..., --capacity and "
    "--reserve-since."
)
_MOST_FORKS = 12
_ROUNDED = {
    "base_fee": "the base fee by about {:.2g} gwei",
    "gas_used": "the gas used by about {:.2g}",
    "gas_limit": "the gas limit by about {:.2g}",
    "fill": "the fill by about {:.2g}",
    "excess": "the excess by about {:.2g}",
}


def _listed(params: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.10g}" for name, value in params.items())


def outline(document: Check) -> Outline:
    params = _listed(document["params"])
    lines = [
        f"{document['mechanism']}{f' ({params})' if params else ''} gives "
        f"{document['matched']:,} of "
        f"the {document['changes']:,} next base fees in {document['file']['name']}."
    ]
    for taken in document["taken"][:_MOST_FORKS]:
        lines.append(
            f"From the headers, from block {taken['block']} on: {_listed(taken['params'])}."
        )
    if (more := len(document["taken"]) - _MOST_FORKS) > 0:
        lines.append(f"They change {more:,} more times.")
    if untested := document["untested"]:
        lines.append(
            f"Not tested by this file: {', '.join(untested)}. Twice or half would pass too."
        )
    if document["dropped"]:
        lines.append(f"Rows dropped: {counted(document['dropped'])}.")
    if document["gaps"]:
        lines.append(
            f"Skipped, where a block is missing or its numbers make no sense: {document['gaps']:,}."
        )
    if first := document["first_mismatch"]:
        used, limit = first["used"], first["limit"]
        size = f"{used / limit:.4%} full" if limit else f"{used:g} blobs"
        gives = "no price" if first["expected"] is None else f"{first['expected']:.12g}"
        lines.append(
            f"First mismatch: after block {first['block']} (base fee {first['price']:.12g} gwei, "
            f"{size}) the rule gives {gives}, and the chain has {first['found']:.12g}."
        )
    yield "\n".join([*lines, *document["notes"]])


def notes(headers: Headers, changes: Changes, has_memory: bool, takes_reserve: bool) -> list[str]:
    said = []
    if has_memory:
        said.append(
            "Headers do not hold the rule's memory, so it starts at zero, also after each gap. In "
            "the middle of a chain, a right rule then fails until it has forgotten that start."
        )
    read = ["excess"] if changes.reserve else ["base_fee", "gas_used", "gas_limit"]
    if not changes.reserve and not headers.has("gas_used", "gas_limit"):
        read.append("fill")
    cells = {role: each[each > 0] for role, each in headers.rounding.items() if role in read}
    if rounded := [
        _ROUNDED[role].format(np.median(each)) for role, each in cells.items() if len(each)
    ]:
        said.append(f"A match allows for the file's own rounding: of {' and '.join(rounded)}.")
    if changes.reserve:
        return said + _on_blobs(headers, takes_reserve and bool(changes.reserve.value.any()))
    if (median := np.nanmedian(changes.price.value) / WEI) < 1000:
        said.append(
            f"The base fee is read as about {median:g} wei, where rounding to whole wei hides much "
            "of a rule's step. If it is in gwei, give --unit gwei."
        )
    return said


def on_gas(headers: Headers, capacity: int | None, may_be_op_stack: bool) -> list[str]:
    """What the file lacks of a block's size and limit."""
    said = []
    if headers.lacks_data_size or (may_be_op_stack and not headers.has("blob_gas")):
        said.append(NO_DATA_SIZE)
    if may_be_op_stack and not headers.has("denominator"):
        said.append(
            "An OP Stack chain states its constants in extra_data. Export that too, or give "
            "--params denominator=...,elasticity=..."
        )
    if capacity and (count := int(np.isnan(headers["gas_limit"]).sum())):
        said.append(
            f"{count:,} blocks have no gas limit, so one fixed limit of {capacity:,} is assumed. A "
            "real limit drifts, and a right rule then fails. Export gas_limit to be sure."
        )
    return said


def _on_blobs(headers: Headers, takes_reserve: bool) -> list[str]:
    said = ["Headers hold the excess and not the price, which is exp(excess / fraction) wei."]
    if not headers.has("time"):
        said.append("The file has no timestamps that can be read, so its fork is a guess.")
    if takes_reserve and headers.has("base_fee"):
        said.append("The reserve price is taken from each header: a sixteenth of its base fee.")
    if takes_reserve and np.isnan(headers["base_fee"][:-1]).any():
        said.append(
            "Without a block's base fee, the file cannot say whether the reserve price was due. So "
            "either branch counts as a match there, and `reserve` is not tested."
        )
    return said
