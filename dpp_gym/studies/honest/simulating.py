"""`simulate`: markets with no player to audit, under several mechanisms and variants."""

import itertools
from collections.abc import Sequence
from typing import Any, Literal

from dpp_gym.audit.simulation import Simulation, run_market
from dpp_gym.audit.surge import blocks_to_settle
from dpp_gym.engine.game import Game
from dpp_gym.engine.provenance import provenance_of, settings_used
from dpp_gym.engine.setup import HIGHEST_PRICE, LOWEST_PRICE
from dpp_gym.inputs import errors
from dpp_gym.report import storage
from dpp_gym.report.outline import outlined_by
from dpp_gym.report.storage import Out
from dpp_gym.report.words import rate, value_text
from dpp_gym.results import Keywords, Simulated, Simulations, Tuning
from dpp_gym.settings import OPPONENTS, SimulateSettings
from dpp_gym.studies.caveats import caveats_of
from dpp_gym.studies.honest import words
from dpp_gym.studies.plan import honest_games, honest_record

_NEVER_VARIED = "mechanism", "params", "seed", "episodes", "vary"
_KNOWN_BY_NAME = "demand", "values", *OPPONENTS


@outlined_by(words.outline_simulations, SimulateSettings)
def simulate(*, out: Out = None, **settings: Any) -> Simulations:
    """Run a market under one or more mechanisms, on the same draws.

    Everyone is honest, or plays as `other_miners` and `other_bidders` do. `mechanisms` has one
    entry for each, and for each combination in `vary`, such as `{"denominator": [8, 16]}`. The
    top-level means repeat the first. Writes a report and `series.csv` only if `out` is given.
    """
    checked = SimulateSettings.from_keywords(settings)
    variants, games = zip(*_variants_and_games(checked), strict=True)
    errors.Notices().give(unlike := _unlike_markets(games, checked))
    folder = None if out is None else storage.new_run_folder(out)
    # Each episode of a history has the same bidders.
    episodes = [
        1 if g.market.history and "episodes" not in settings else checked.episodes for g in games
    ]
    runs = list(map(run_market, games, itertools.repeat(checked.seed), episodes))
    figures: list[Tuning] = [
        {**run.means, **run.movement, "blocks_to_settle": blocks_to_settle(game, checked.seed)}
        for game, run in zip(games, runs, strict=True)
    ]
    results: list[Simulated] = [
        {
            **provenance_of(game),
            **own,
            "settings": honest_record(game, checked) | {"episodes": count},
            "variant": variant,
            "burn_in": game.window.burn_in,
            "units": _units(game),
        }
        for game, own, variant, count in zip(games, figures, variants, episodes, strict=True)
    ]
    at_limits = [text for pair in zip(results, runs, strict=True) for text in _at_limits(*pair)]
    document: Simulations = {
        **storage.stamp(),
        "mechanism": games[0].mechanism.name,
        **figures[0],
        "mechanisms": results,
        "caveats": [*unlike, *at_limits, *caveats_of(games, has_intervals=False)],
    }
    if folder is None:
        return document
    from dpp_gym.studies.honest.page import simulation_page  # Loads Matplotlib.

    history = games[0].market.history
    is_one = history and all(game.market.file == history.file for game in games)
    real = history.fees if history and is_one else None
    files = {
        "series.csv": _series(results, runs, real),
        "report.html": simulation_page(document, runs, real),
    }
    return storage.save_run(folder, document, files)


def _variants_and_games(settings: SimulateSettings) -> list[tuple[Keywords, Game]]:
    """Each variant as it was used. A mechanism that lacks a varied parameter is run only once."""
    vary, found = settings.vary or {}, dict[tuple[int, str], tuple[Keywords, Game]]()
    for name in vary.keys() & _NEVER_VARIED:
        accepted = f"a setting of the market, or a parameter such as denominator, and not {name}"
        raise errors.refusal("vary", settings.vary, accepted)
    asked = [dict(zip(vary, each, strict=True)) for each in itertools.product(*vary.values())]
    namesakes: dict[tuple[str, str], list[Any]] = {}
    for number, game in enumerate(honest_games(settings, ("twdpp", "wdpp", "udpp"), asked)):
        (mechanism, place), used = divmod(number, len(asked)), game.params | settings_used(game)
        variant: Keywords = {name: used[name] for name in vary if name in used}
        # Results know a file or an agent by its name alone, so a later namesake gets a number.
        for name in variant.keys() & _KNOWN_BY_NAME:
            given, seen = asked[place][name], namesakes.setdefault((name, variant[name]), [])
            seen += [] if given in seen else [given]
            if earlier := seen.index(given):
                variant[name] += f" ({earlier + 1})"
        found.setdefault((mechanism, repr(variant)), (variant, game))
    return list(found.values())


def _unlike_markets(games: Sequence[Game], settings: SimulateSettings) -> list[str]:
    """Mechanisms have their own defaults, which can make their rows incomparable."""
    fixed = [name for name in ("sizes", "capacity") if name not in (settings.vary or ())]
    rooms = {game.mechanism.name: [getattr(game, name) for name in fixed] for game in games}
    if len(set(map(repr, rooms.values()))) == 1:
        return []
    each = (
        f"{game.mechanism.name} has {words.room_of(game.sizes, game.capacity)}" for game in games
    )
    said, model = ", ".join(dict.fromkeys(each)), max(games, key=lambda game: game.capacity)
    flags = f"--sizes {model.sizes} --capacity {model.capacity} --tip {model.tip}"
    return [f"These rows are different markets: {said}. To make them alike, give {flags}."]


def _at_limits(result: Simulated, run: Simulation) -> list[str]:
    limits = ("floor", LOWEST_PRICE), ("ceiling", HIGHEST_PRICE)
    return [
        f"Under {words.label_of(result)}, the price is at dpp-gym's {name}, {multiple:g} times the "
        f"median value, in {rate(part)} of the blocks. That limit then decides its figures."
        for (name, multiple), part in zip(limits, run.at_limits, strict=True)
        if part
    ]


def _units(game: Game) -> dict[Literal["price", "revenue"], str | None]:
    """None where values are made up, and have no unit."""
    unit = game.market.unit
    in_all = unit and (unit.removesuffix("/vB") if game.sizes == "file" else f"{unit} x slots")
    return {"price": unit, "revenue": in_all}


def _series(results: Sequence[Simulated], runs: Sequence[Simulation], real: Any) -> str:
    table = []
    for result, run in zip(results, runs, strict=True):
        blocks = len(run.series["price"])
        columns = {"mechanism": [result["mechanism"]] * blocks, "block": range(blocks)}
        columns |= {name: each.tolist() for name, each in run.series.items()}
        if result["settings"]["vary"]:
            columns["variant"] = [value_text(result["variant"])] * blocks
        if real is not None:
            columns["real_price"] = real[:blocks].tolist()
        table.append(zip(*columns.values(), strict=True))
    return storage.to_csv(list(columns), itertools.chain(*table))
