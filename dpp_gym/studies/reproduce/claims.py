"""The paper's claims about its experiments, each with the measurement that decides it."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dpp_gym.results import Claim
from dpp_gym.studies.reproduce import experiments as paper
from dpp_gym.studies.reproduce.experiments import DISTRIBUTIONS, RULES, Experiments, Mean

_Finding = tuple[str, str, Any]  # What it says, what was measured, and whether it holds.
_TIE = 0.005  # Mean welfare ratios are good to about this.
_PARETO = DISTRIBUTIONS.index("pareto")


def check_claims(experiments: Experiments) -> list[Claim]:
    groups = _excess_demand, _under_demand, _shock, _instability, _theory
    return [
        {"claim": claim, "measured": measured, "holds": bool(holds)}
        for group in groups
        for claim, measured, holds in group(experiments)
    ]


def _listed(numbers: Iterable[Any], form: str = ".3f") -> str:
    return " / ".join(format(number, form) for number in np.ravel(list(numbers)))


def _by_rule(figures: dict[str, Any], form: str = ".3f") -> str:
    return "; ".join(f"{rule.upper()} {_listed([each], form)}" for rule, each in figures.items())


def _means(experiments: Experiments, key: Mean, demand: str) -> dict[str, np.ndarray]:
    return {rule: experiments.means(key, rule, demand) for rule in RULES}


def _udpp_against_twdpp(experiments: Experiments, demand: str) -> tuple[str, Any]:
    price = _means(experiments, "mean_price", demand)
    welfare = _means(experiments, "mean_welfare_ratio", demand)
    del price["wdpp"], welfare["wdpp"]
    holds = (price["udpp"] > price["twdpp"]).all() and (welfare["udpp"] < welfare["twdpp"]).all()
    return f"price: {_by_rule(price, '.0f')}. Welfare: {_by_rule(welfare)}", holds


def _wdpp_is_volatile(experiments: Experiments, demand: str) -> tuple[str, Any]:
    spread = {
        r: each[_PARETO] for r, each in _means(experiments, "price_volatility", demand).items()
    }
    holds = spread["wdpp"] > 2 * max(spread["udpp"], spread["twdpp"])
    return f"standard deviation over mean: {_by_rule(spread, '.1%')}", holds


def _excess_demand(experiments: Experiments) -> Iterator[_Finding]:
    blocks = {r: experiments.blocks_to_settle(r, "excess", "uniform", "excess", 0) for r in RULES}
    yield (
        "Excess demand: WDPP converges fastest when values vary little (uniform).",
        f"blocks to come within 5%: {_by_rule(blocks, 'd')}",
        blocks["wdpp"] < min(blocks["udpp"], blocks["twdpp"]),
    )
    yield (
        "Excess demand: WDPP's price is highly volatile with Pareto values [twice the others'].",
        *_wdpp_is_volatile(experiments, "excess"),
    )
    yield (
        "Excess demand: UDPP has a higher price and lower welfare than TWDPP.",
        *_udpp_against_twdpp(experiments, "excess"),
    )
    welfare = _means(experiments, "mean_welfare_ratio", "excess")
    yield (
        f"Excess demand: TWDPP has the best welfare [a tie within {_TIE} counts].",
        _by_rule(welfare),
        all((welfare["twdpp"] >= welfare[rule] - _TIE).all() for rule in RULES),
    )
    ratios = [experiments.equilibrium("twdpp", "excess", v)["welfare_ratio"] for v in DISTRIBUTIONS]
    yield (
        "Excess demand: TWDPP gets at least 4/5 of the optimal welfare at its equilibrium price.",
        _listed(ratios),
        min(ratios) >= 0.8,
    )


def _under_demand(experiments: Experiments) -> Iterator[_Finding]:
    yield (
        "Under-demand: WDPP's price stays highly volatile with Pareto values [twice the others'].",
        *_wdpp_is_volatile(experiments, "slack"),
    )
    welfare = _means(experiments, "mean_welfare_ratio", "slack")
    yield (
        "Under-demand: WDPP's welfare is low [the lowest of the three].",
        _by_rule(welfare),
        (welfare["wdpp"] < np.minimum(welfare["udpp"], welfare["twdpp"])).all(),
    )
    bidders = experiments.run("udpp", "slack", "uniform").series["bidders"][0]
    served = {
        r: experiments.means("mean_fill", r, "slack") * 100 / bidders for r in ("twdpp", "udpp")
    }
    yield (
        "Under-demand: UDPP and TWDPP sell to almost all bidders [90%].",
        f"served: {_by_rule(served, '.0%')}",
        min(each.min() for each in served.values()) >= 0.9,
    )
    yield (
        "Under-demand: TWDPP has a lower price and higher welfare than UDPP.",
        *_udpp_against_twdpp(experiments, "slack"),
    )


def _shock(experiments: Experiments) -> Iterator[_Finding]:
    surge = int(experiments.run("udpp", "shock", "uniform").series["bidders"].argmax())
    blocks = {
        rule: [
            experiments.blocks_to_settle(rule, "shock", v, "congested", surge)
            for v in DISTRIBUTIONS
        ]
        for rule in RULES
    }
    yield (
        "Shock: every mechanism converges quickly [within 5% in 100 blocks].",
        f"blocks after the surge: {_by_rule(blocks, 'd')}",
        max(map(max, blocks.values())) <= 100,
    )
    calm, surging = (
        experiments.means("price_volatility", "wdpp", demand)[_PARETO]
        * experiments.means("mean_price", "wdpp", demand)[_PARETO]
        for demand in ("excess", "congested")
    )
    yield (
        "Shock: WDPP's price becomes less steady in the surge, with Pareto values.",
        f"standard deviation {calm:.0f} with 200 bidders, {surging:.0f} with 600",
        surging > calm,
    )
    welfare = _means(experiments, "mean_welfare_ratio", "shock")
    yield (
        "Shock: TWDPP has strictly the highest welfare for every distribution.",
        _by_rule(welfare),
        (welfare["twdpp"] > np.maximum(welfare["wdpp"], welfare["udpp"])).all(),
    )
    congested = {rule: experiments.run(rule, "congested", "uniform").means for rule in RULES}
    spread = {rule: means["price_volatility"] for rule, means in congested.items()}
    in_surge = {rule: means["mean_welfare_ratio"] for rule, means in congested.items()}
    yield (
        "Shock: with uniform values TWDPP's price is volatile in the surge [the most of the "
        "three], yet its welfare beats UDPP's.",
        f"volatility: {_by_rule(spread, '.1%')}. Welfare: {_by_rule(in_surge)}",
        spread["twdpp"] == max(spread.values()) and in_surge["twdpp"] > in_surge["udpp"],
    )


def _instability(experiments: Experiments) -> Iterator[_Finding]:
    for demand, claim, stable in (
        ("excess", "200 equal bidders: WDPP is stable, and UDPP and TWDPP are not.", {"wdpp"}),
        (
            "slack",
            "67 equal bidders: WDPP and TWDPP are stable, and UDPP is not.",
            {"wdpp", "twdpp"},
        ),
    ):
        found = {rule: experiments.equilibrium(rule, demand, "constant") for rule in RULES}
        measured = "; ".join(
            f"{rule.upper()} rests at {each['price']:.4g}"
            if each["stable"]
            else f"{rule.upper()} swings by {each['swing']:.0%}"
            for rule, each in found.items()
        )
        yield claim, measured, {rule for rule in RULES if found[rule]["stable"]} == stable


def _theory(experiments: Experiments) -> Iterator[_Finding]:
    example = experiments.fixed_point_example()
    yield (
        "The damped iteration finds a positive fixed point of both example functions.",
        "it ends at " + _listed([each.point for each in example.values()], ".6g"),
        all(
            each.point > 0.1 and abs(paper.EXAMPLE_FUNCTIONS[name](each.point) - each.point) < 1e-6
            for (name, _), each in example.items()
        ),
    )
    for rule in ("wdpp", "twdpp"):
        found = [experiments.equilibrium(rule, "excess", values) for values in DISTRIBUTIONS]
        promised, ratios = found[0]["guaranteed_welfare_ratio"], [f["welfare_ratio"] for f in found]
        yield (
            f"{rule.upper()} gets at least {promised:.0%} of the optimal welfare at equilibrium.",
            f"with excess demand: {_listed(ratios)}",
            promised is not None and min(ratios) >= promised,
        )
