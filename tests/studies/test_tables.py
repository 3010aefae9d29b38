"""Results as flat records, and as an exit code."""

import csv
from pathlib import Path

import numpy as np
import pandas
import pytest
from helpers import QUICK, write

import dpp_gym
from dpp_gym import cli

pytestmark = pytest.mark.usefixtures("thrifty")

TINY = {"demand": 4, "capacity": 5, "horizon": 60}


def test_every_result_has_flat_rows():
    values = write("values.csv", "block_number,gas_price_gwei\n1,10\n2,20\n")
    results = {
        2: dpp_gym.evaluate("padder", **TINY | QUICK),
        3: dpp_gym.simulate(**TINY),
        1: dpp_gym.inspect(values),
        4: dpp_gym.equilibrium(mechanism="udpp,twdpp"),
    }
    for count, result in results.items():
        assert len(pandas.DataFrame(result.rows())) == count
        kinds = {type(value) for row in result.rows() for value in row.values()}
        assert kinds <= {str, int, float, bool, type(None)}
    row, probe = results[2].rows()[1], results[2]["probes"][1]
    assert (row["mechanism"], row["share"]) == ("twdpp", 0.3)
    assert (row["gain_low"], row["drift_pad_rate"]) == (probe["gain"]["low"], 1)


def test_a_dict_is_a_sweep_whose_table_has_drift_and_whose_cells_keep_their_curves():
    grid = TINY | {"mechanism": "wdpp", "share": np.array([1]), "thresholds": []}
    grid |= {"agent": ("optimal", "ppo"), "steps": 1, "seeds": range(2), "episodes": 8}
    result = dpp_gym.sweep(grid, jobs=1)
    assert dpp_gym.sweep(grid, jobs=1)["computed"] == 0
    table = list(csv.DictReader(Path(result["out"], "cells.csv").read_text().splitlines()))
    assert [float(row["reached"]) for row in table] == [row["reached"] for row in result.rows()]
    solved = [row for row in table if row["agent"] == "optimal"]
    assert all(float(row["drift_pad_rate"]) > 0.5 for row in solved)
    assert {(row["allocation"], row["honest_allocation"]) for row in table} == {("rm", "mv")}
    trained = [cell for cell in result["cells"] if "policy" in cell]
    assert [list(cell["curves"]) for cell in trained] == [["ppo, seed 0", "ppo, seed 1"]]
    assert all(cell["training"]["curve"] == cell["curves"][cell["agent"]] for cell in trained)


@pytest.mark.parametrize(("words", "code"), [("robust,unknown", 0), ("Exploitable", 3), ("x", 2)])
def test_fail_on_sets_the_exit_code(words, code):
    flags = "--mechanism=twdpp", "--demand=slack", "--episodes=8", "--horizon=100", "--skip-solver"
    assert cli.main(["evaluate", "--agent=padder", *flags, "--fail-on", words]) == code
