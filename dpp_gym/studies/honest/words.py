"""Honest markets in plain words."""

from collections.abc import Sequence

from dpp_gym.report.outline import Outline, ending
from dpp_gym.report.words import Rows, market_line, percent, value_text
from dpp_gym.results import Equilibria, RestingPoint, Simulated, Simulations


def _maybe(number: float | None, form: str, otherwise: str = "none") -> str:
    return otherwise if number is None else format(number, form)


def _yes_or_no(answer: bool) -> str:
    return "yes" if answer else "no"


def equilibrium_rows(results: Sequence[RestingPoint]) -> Rows:
    header = ["mechanism", "bidders", "price", "welfare", "guarantee", "Lipschitz", "concave"]
    return [*header, "alpha limit", "covered", "stable"], [
        [
            result["mechanism"],
            f"{result['bidders']:g}",
            f"{result['price']:.6g}",
            f"{result['welfare_ratio']:.1%}",
            _maybe(result["guaranteed_welfare_ratio"], ".1%"),
            _maybe(result["lipschitz"], ".3g", "jumps"),
            _yes_or_no(result["concave"]),
            _maybe(result["alpha_limit"], ".3g"),
            _yes_or_no(result["covered"]),
            _yes_or_no(result["stable"]),
        ]
        for result in results
    ]


def stability_sentence(result: RestingPoint) -> str:
    """What the iteration does, and apart from that, what the theorems say."""
    price, swing = f"{result['price']:.6g}", f"{100 * result['swing']:.2g}%"
    if result["stable"]:
        seen = f"expected prices converge to {price} from every start"
    elif result["fixed_point"]:
        seen = f"{price} is a fixed point, but expected prices end up spread over {swing} of it"
    else:
        seen = f"there is no fixed point: expected prices keep moving near {price}, by {swing}"
        seen += ". Welfare is that at this one price: `simulate` gives its mean"
    if result["covered"]:
        theory = "The paper's stability theorems cover this"
    else:
        if result["lipschitz"] is None:
            why = "the kernel jumps where bidders share a value"
        elif result["alpha_limit"] is None:
            why = "the kernel is neither nonincreasing nor concave over bounded values"
        else:
            why = f"alpha is above {result['alpha_limit']:.3g}"
        theory = f"The paper's theorems do not cover this, either way: {why}"
    return f"{result['mechanism']}, {result['bidders']:g} bidders: {seen}. {theory}."


def label_of(result: Simulated) -> str:
    varied = (f"{name} {_short(each)}" for name, each in result["variant"].items())
    return ", ".join([result["mechanism"], *varied])


def _short(value: object) -> str:
    return f"{value / 1e6:.9g}M" if isinstance(value, int) and value >= 1e6 else value_text(value)


def room_of(sizes: str, capacity: int) -> str:
    return (
        f"{capacity:,} slots"
        if sizes == "equal"
        else f"a capacity of {capacity:,} in {sizes} sizes"
    )


def _in_unit(number: float, unit: str | None) -> str:
    text = f"{number:,.0f}" if 1e5 <= number < 1e12 else f"{number:.5g}"
    return f"{text} {unit}" if unit else text


def window_of(results: Sequence[Simulated]) -> str:
    """Which blocks the figures are about."""
    blocks, burn_in = (
        max(each)
        for each in zip(*((r["settings"]["horizon"], r["burn_in"]) for r in results), strict=True)
    )
    if not burn_in:
        return f"Figures are means over {blocks:,} blocks, from the first on."
    return (
        f"Figures are means over {blocks:,} blocks, after a burn-in of up to {burn_in:,} that is "
        "not counted."
    )


def price_rows(results: Sequence[Simulated]) -> Rows:
    header = ["mechanism", "mean price", "95th percentile", "volatility", "change a block"]
    return [*header, "95% of changes within"], [
        [
            label_of(result),
            _in_unit(result["mean_price"], result["units"]["price"]),
            _in_unit(result["price_p95"], result["units"]["price"]),
            f"{result['price_volatility']:.1%}",
            f"{result['price_change']:.2%}",
            f"{result['price_change_p95']:.2%}",
        ]
        for result in results
    ]


def simulation_rows(results: Sequence[Simulated]) -> Rows:
    header = ["mechanism", "welfare", "fill", "revenue", "burned", "off-chain gain", "with rebates"]
    return header, [
        [
            label_of(result),
            f"{result['mean_welfare_ratio']:.1%}",
            f"{result['mean_fill']:.1%}",
            _in_unit(result["mean_revenue"], result["units"]["revenue"]),
            _in_unit(result["mean_burned"], result["units"]["revenue"]),
            *(
                "from nothing" if gain is None else percent(gain)
                for gain in (result["off_chain_gain"], result["off_chain_gain_with_rebates"])
            ),
        ]
        for result in results
    ]


def tuning_rows(results: Sequence[Simulated]) -> Rows:
    header = ["mechanism", "oversubscribed", "full blocks", "honest blocks to settle after a surge"]
    header.append("mean wait in blocks")
    rows = [
        [
            label_of(result),
            f"{result['oversubscribed']:.2%}",
            f"{result['full_blocks']:.1%}",
            _maybe(result["blocks_to_settle"], ",", "n/a"),
            _maybe(result["mean_wait"], ".3f", "n/a"),
        ]
        for result in results
    ]
    columns = [each for each in zip(header, *rows, strict=True) if set(each[1:]) != {"n/a"}]
    header, *rows = map(list, zip(*columns, strict=True))
    return header, rows


def market_of(results: Sequence[Simulated]) -> str:
    """What varies is left to the rows."""
    settings = [each["settings"] for each in results]
    return market_line(*settings, only_shared=bool(settings[0]["vary"]))


def outline_equilibria(document: Equilibria) -> Outline:
    yield market_line(document["settings"])
    yield equilibrium_rows(document["equilibria"])
    for result in document["equilibria"]:
        yield stability_sentence(result)
    yield from ending(document)


def outline_simulations(document: Simulations) -> Outline:
    results = document["mechanisms"]
    yield f"{market_of(results)}. {window_of(results)}"
    yield from (rows(results) for rows in (price_rows, simulation_rows, tuning_rows))
    yield from ending(document)
