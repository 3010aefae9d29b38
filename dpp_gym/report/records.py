"""Results as flat records, for a CSV or a `pandas.DataFrame`."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from dpp_gym.report.words import market_name, value_text
from dpp_gym.results import ProbeResult

Record = dict[str, Any]
_LISTS = "probes", "cells", "mechanisms", "equilibria", "chains", "trials", "claims", "runs"
_LEFT_OUT = "files", "versions", "curves"
_JUDGEMENT = "overall", "witness", "verdict"


def records_of(document: Mapping[str, Any]) -> list[Record]:
    """One for each entry of the document's main list, or else one for the document."""
    key = next((key for key in _LISTS if key in document), None)
    if key == "probes":
        return list(map(probe_record, document[key]))
    if key == "cells":
        cells = [(cell, True) for cell in document[key]]
        cells += [(cell, False) for cell in document["threshold_cells"]]
        return [_cell_record(cell, in_grid) for cell, in_grid in cells]
    if key == "chains":
        return [_flat(chain | each) for chain in document[key] for each in chain["rounds"]]
    return list(map(_flat, document[key] if key else [document]))


def _flat(entry: Mapping[str, Any], prefix: str = "") -> Record:
    """Settings keep their names, other tables lend theirs, and lists of tables are left out."""
    record = _plain(entry.get("settings", {}))
    for name, value in entry.items():
        is_nested = isinstance(value, list) and any(isinstance(each, list | dict) for each in value)
        if is_nested or name in ("settings", *_LEFT_OUT):
            continue
        flat = _flat(value, f"{name}_") if isinstance(value, dict) else _plain({name: value})
        record |= {prefix + key: each for key, each in flat.items()}
    return record


def _plain(settings: Mapping[str, Any]) -> Record:
    return {
        name: value_text(each) if isinstance(each, list | tuple | dict) else each
        for name, each in settings.items()
    }


def probe_record(result: ProbeResult) -> Record:
    gain, drift = result["gain"], result["drift"].items()
    return {
        **_plain(result["settings"] | {"markets": market_name(result["settings"]) or None}),
        "agent": result["agent"],
        **{key: result.get(key) for key in _JUDGEMENT},
        **{f"gain_{key}": gain.get(key) for key in ("mean", "low", "high", "absolute")},
        "optimal_gain": result["optimal_gain"],
        "solver_error": result["solver"]["error"],
        "reached": result["reached"],
        **{f"drift_{kind}_{key}": own.get(key) for kind, own in drift for key in ("rate", "gain")},
        **{f"harm_{key}": each["mean"] for key, each in (result["harm"] or {}).items()},
        **{f"spread_{key}": each for key, each in result.get("spread", {}).items()},
        **{f"profile_{key}": each for key, each in _flat(result.get("profile", {})).items()},
        **{f"worth_{key}": each for key, each in result.get("worth", {}).items()},
        **{f"alone_{key}": each for key, each in _flat(result.get("alone", {})).items()},
    }


def _cell_record(cell: Any, in_grid: bool) -> Record:
    own = _plain(cell["point"]) | {"in_grid": in_grid, "error": cell.get("error")}
    if "error" in cell:
        return own | {key: cell[key] for key in _JUDGEMENT}
    honest = {
        "honest_allocation": cell["honest_allocation"],
        "honest_price": cell["honest"]["mean_price"],
        "honest_welfare_ratio": cell["honest"]["mean_welfare_ratio"],
    }
    return probe_record(cell) | own | {"best_agent": cell["agent"]} | honest


def trace_rows(results: Sequence[ProbeResult]) -> list[Record]:
    """Of all probes, each with its number."""
    return [
        {"probe": number, "mechanism": result["mechanism"], "role": result["role"]}
        | _plain(row | {"observation": (seen := row.get("observation")) and json.dumps(seen)})
        for number, result in enumerate(results)
        for row in result.get("trace", ())
    ]


def as_table(records: Sequence[Record], first: Iterable[str] = ()) -> tuple[list[str], Iterable]:
    """A header with every key, and the rows."""
    header = list(dict.fromkeys([*first, *(name for record in records for name in record)]))
    return header, ([record.get(name) for name in header] for record in records)
