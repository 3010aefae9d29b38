import csv
import json
import math
from pathlib import Path

import pytest
from helpers import json_of, slow_but
from hypothesis import given, settings
from hypothesis import strategies as st

import dpp_gym

RULES = "wdpp,udpp,twdpp"


def equilibria(**market):
    return dpp_gym.equilibrium(**market)["equilibria"]


@pytest.mark.parametrize(
    ("demand", "values", "prices", "ratios"),
    slow_but(
        [1, 3],
        [
            ("excess", "uniform", [123.6064, 150, 123.6234], [0.8254, 0.5843, 0.8253]),
            ("excess", "exponential", [127.2904, 138.6294, 115.8285], [0.7529, 0.7057, 0.8018]),
            ("excess", "pareto", [324.2103, 241.4214, 202.0332], [0.7352, 0.8212, 0.8676]),
            ("slack", "uniform", [60.8068, 50.7463, 40.5970], [0.9076, 0.9356, 0.9588]),
            ("congested", "uniform", [169.14, 183.3333, 171.1287], [0.9233, 0.5231, 0.8749]),
        ],
    ),
)
def test_equilibria_match_the_reference(demand, values, prices, ratios):
    found = equilibria(mechanism=RULES, demand=demand, values=values)
    assert [each["price"] for each in found] == pytest.approx(prices, rel=5e-4)
    assert [each["welfare_ratio"] for each in found] == pytest.approx(ratios, abs=3e-4)
    assert all(each["stable"] for each in found)


@pytest.mark.parametrize(
    ("demand", "values", "prices", "ratios"),
    [
        ("excess", "exponential", [127.3, 138.6, 115.8], [0.750, 0.703, 0.799]),
        ("congested", "uniform", [169.05, 183.3, 172.1], [0.922, 0.523, 0.843]),
    ],
)
def test_simulation_matches_the_reference(demand, values, prices, ratios):
    runs = dpp_gym.simulate(mechanism=RULES, demand=demand, values=values)["mechanisms"]
    assert [run["mean_price"] for run in runs] == pytest.approx(prices, rel=5e-3)
    assert [run["mean_welfare_ratio"] for run in runs] == pytest.approx(ratios, rel=5e-3)


def test_not_covered_is_kept_apart_from_unstable():
    # UDPP's kernel falls with slope 10 at its fixed point, and with slope 12 at the top value.
    found = [
        equilibria(mechanism="udpp", demand=600, alpha=alpha)[0] for alpha in (0.07, 0.15, 0.2)
    ]
    assert [(each["covered"], each["stable"]) for each in found] == [
        (True, True),
        (False, True),
        (False, False),
    ]
    assert found[0]["lipschitz"] == pytest.approx(12, rel=0.01)
    assert found[0]["alpha_limit"] == pytest.approx(1 / 13, rel=0.01)
    assert found[2]["fixed_point"]


@pytest.mark.parametrize("delta", [1.6, 1.75])
def test_slow_convergence_is_not_instability(delta):
    # At delta 1.625 these bidders just keep a low price from falling.
    market = {"demand": "poisson:8", "capacity": 21, "alpha": 0.2, "delta": delta}
    assert all(each["stable"] for each in equilibria(mechanism="udpp,twdpp", **market))


def test_a_price_that_collapses_has_its_equilibrium_at_0():
    assert equilibria(mechanism="udpp", demand=20)[0]["price"] == 0


def test_each_level_of_demand_has_its_own_equilibrium(capsys):
    document = json_of(capsys, "equilibrium", "--mechanism", "udpp", "--out", "out")
    assert [each["price"] for each in document["equilibria"]] == pytest.approx(
        [150, 550 / 3], rel=1e-5
    )
    assert Path("out/report.html").read_text(encoding="utf-8").count("<img") == 2


@settings(max_examples=5)
@given(
    demand=st.integers(1, 60) | st.just("poisson:8"),
    capacity=st.integers(5, 30),
    values=st.sampled_from(["uniform", "exponential:3", "pareto"]),
    delta=st.floats(0.1, 4),
)
def test_welfare_theorems(delta, **market):
    wdpp, twdpp = equilibria(mechanism="wdpp,twdpp", delta=delta, alpha=0.2, **market)
    assert wdpp["welfare_ratio"] >= wdpp["guaranteed_welfare_ratio"] == 1 / 2
    assert twdpp["guaranteed_welfare_ratio"] == min(1, delta) / (2 * (1 + delta))
    assert twdpp["welfare_ratio"] >= twdpp["guaranteed_welfare_ratio"]
    assert all(each["stable"] for each in (wdpp, twdpp) if each["covered"])


@settings(max_examples=4)
@given(value=st.floats(0.1, 1000), alpha=st.floats(0.05, 0.4), delta=st.floats(0.5, 2))
def test_both_instability_propositions(value, alpha, delta):
    market = {"values": f"constant:{value}", "alpha": alpha, "delta": delta}
    wdpp, udpp = equilibria(mechanism="wdpp,udpp", demand=2, capacity=1, **market)
    assert (wdpp["stable"], udpp["stable"], wdpp["price"]) == (True, False, value)

    capacity = math.ceil(4 * (1 + delta) / delta)
    demand = math.floor(capacity * (1 + delta / 2) / (1 + delta))
    twdpp, udpp = equilibria(mechanism="twdpp,udpp", demand=demand, capacity=capacity, **market)
    assert (twdpp["stable"], udpp["stable"]) == (True, False)
    assert twdpp["price"] == pytest.approx(value * demand / capacity, rel=1e-6)


@pytest.mark.parametrize(("alpha", "bound"), [(1 / 8, 0.53133), (1 / 16, 0.51564)])
def test_mean_fill_under_the_utilization_rule(alpha, bound):
    def fill(**market):
        run = dpp_gym.simulate(mechanism="udpp", alpha=alpha, horizon=20_000, episodes=1, **market)
        return run["mean_fill"]

    ends = 5e-4  # The first and last price differ, which shifts the mean by a few / horizon.
    assert fill(demand="excess", values="constant") == pytest.approx(bound, abs=ends)
    for market in ({"demand": "bursty"}, {"demand": "slack", "values": "pareto"}):
        assert 1 / 2 - ends <= fill(**market) <= bound + ends


def test_the_series_share_their_draws():
    dpp_gym.simulate(mechanism="wdpp,udpp", demand="poisson:150", horizon=50, episodes=1, out="out")
    with Path("out/series.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["optimal_welfare"] for row in rows[:50]] == [
        row["optimal_welfare"] for row in rows[50:]
    ]
    assert all(
        float(row["revenue"]) == pytest.approx(float(row["price"]) * float(row["served"]))
        for row in rows
    )


def test_damped_iteration():
    def hump(x):
        return 4 - (x - 2) ** 2

    assert dpp_gym.damped_iteration(hump, 0.1, 0.4).point == pytest.approx(3)
    assert dpp_gym.damped_iteration(lambda x: hump(x) / 2, 4, 0.4).point == pytest.approx(2)
    assert not dpp_gym.damped_iteration(hump, 0.1, 1, steps=500).converged


@pytest.mark.slow
def test_reproduce_shows_failing_claims_as_failing(capsys):
    document = json_of(capsys, "reproduce", "--out", "out")
    failing = [claim["claim"] for claim in document["claims"] if not claim["holds"]]
    assert any("strictly the highest welfare" in claim for claim in failing)
    assert not any("equal bidders" in claim or "at least" in claim for claim in failing)
    table = document["static_mechanisms"]
    assert len(table) == 16
    assert all(cell["holds"] for cell in table)
    assert all(bool(cell["example"]) == (cell["paper"] != "yes") for cell in table)
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 12
    assert page.count('class="fails"') >= len(failing)
    assert json.loads(Path("out/results.json").read_text())["claims"] == document["claims"]
