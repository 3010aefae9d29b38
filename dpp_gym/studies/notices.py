"""What to tell the user about a game before the work starts."""

import numpy as np

from dpp_gym.engine.game import Game
from dpp_gym.engine.setup import Setup
from dpp_gym.markets.demand import FIT
from dpp_gym.markets.files.headers import NO_DATA_SIZE, WEI
from dpp_gym.markets.history import SOME_LIMIT, History
from dpp_gym.settings import AuditSettings, is_isoelastic
from dpp_gym.studies.probes.real_markets import fit_in_words, is_far_off

_LONG_BURN_IN = 50_000
_FEW_WEI = 100  # Rounding takes up to 1% off the largest step of this size, and more off others.


def surprises(game: Game) -> list[str]:
    """Settings and data that may not do what the user expects. Each is a caveat too."""
    notes, name = _oversized(game) + _gaps(game) + _unused_columns(game), game.mechanism.name
    notes += _unlike_the_chain(game)
    if game.has_tips_or_sizes and game.target >= game.capacity and "target" in game.params:
        notes.append(f"under {name} no block is above the target, so the price can only fall")
    given = {"alpha": game.settings.alpha is not None, "delta": game.settings.delta != 1}
    for setting in given if game.params else ():
        if given[setting] and not game.update_names(setting):
            notes.append(f"{name} ignores {setting}. Its params are {', '.join(game.params)}")
    if game.settings.demand_elasticity and not has_isoelastic_demand(game):
        notes.append("demand_elasticity changes nothing without isoelastic values or headers")
    return notes


def _unlike_the_chain(game: Game) -> list[str]:
    """A back-test, which is a replay without a player, is meant to differ from the chain."""
    is_back_test = game.settings.role is None and game.market.demand.recorded is not None
    if is_back_test or not game.fit or not is_far_off(game.fit):
        return []
    name = game.mechanism.name
    said = f"Under {name} this market is unlike the chain's. {fit_in_words(game.fit)}"
    if game.market.history:
        return [f"{said} The command `check` tells whether a rule is the chain's."]
    if game.market.demand.recorded is None and game.market.demand.label != FIT:
        return [f"{said} --demand fit finds the number of bidders that gives the chain's price."]
    return [said]


def long_burn_in(game: Game) -> list[str]:
    """A notice of a long burn-in. It is no caveat, as the result does not depend on the wait."""
    if game.window.burn_in < _LONG_BURN_IN:
        return []
    said = (
        f"under {game.mechanism.name} each episode begins with a burn-in of "
        f"{game.window.burn_in:,} blocks, which will take long"
    )
    can_be_set = isinstance(game.settings, AuditSettings)
    return [f"{said}. --burn-in shortens it" if can_be_set else said]


def has_isoelastic_demand(game: Setup) -> bool:
    return bool(game.market.history) or is_isoelastic(game.market.values.label)


def _oversized(game: Setup) -> list[str]:
    sizes = game.traits.sizes
    if not (count := int((sizes > game.capacity).sum())):
        return []
    part = f"{count / len(sizes):.0%} of"
    part = f"{count:,} of the {len(sizes):,}" if game.sizes == "file" else part
    return [
        f"{part} transactions are larger than the capacity of {game.capacity:,}. They are never "
        "included, and do not count towards optimal welfare."
    ]


def _unused_columns(game: Setup) -> list[str]:
    """A chain's rule would have taken the file's own tips and sizes."""
    data, settings, usual = game.market.data, game.settings, game.mechanism.usual_settings
    if data is None or not usual.get("tip"):
        return []
    name, notes = data.file["name"], []
    if settings.tip is None and game.tip != "file":
        why = data.tips.why if data.tips.column is None else "has no column of tips"
        note = f"{name} {why}, so every tip is {game.tip:g} of the median value."
        if data.tips.column is not None:
            note += " If its transactions are legacy ones, give --tip file."
        notes.append(note)
    if settings.sizes is None and data.sizes.column is None and "capacity" not in usual:
        notes.append(f"{name} {data.sizes.why}, so all sizes are equal.")
    return notes


def _gaps(game: Setup) -> list[str]:
    demand = game.market.demand
    if game.market.history:
        return _doubts_of_history(game, game.market.history)
    if demand.recorded is None or 2 * (empty := demand.levels.count(0)) <= len(demand.levels):
        return []
    return [
        f"{empty:,} of the {len(demand.levels):,} blocks in the replay of {demand.label} have no "
        "rows, and are played as empty, which pulls the price down. If the file is a sample of "
        "blocks, give it as --values instead."
    ]


def _doubts_of_history(game: Setup, history: History) -> list[str]:
    name, doubts = history.file["name"], []
    if missing := int(np.ptp(history.blocks)) + 1 - len(history.blocks):
        doubts.append(
            f"{missing:,} blocks are missing inside {name}. The others are played one after "
            "another, so even the chain's own rule does not give its base fees after a gap."
        )
    if history.limit == SOME_LIMIT and history.limits is None:
        doubts.append(
            f"{name} has no gas limit, so that is taken to have been {SOME_LIMIT:,}. Give a "
            "capacity only to change it, and in proportion to that: 36M is a fifth more than the "
            "chain had."
        )
    if history.limit is None:
        doubts.append(
            f"{name} has no gas limit, so one fixed limit of {game.capacity:,} is assumed. Export "
            "gas_limit if the chain's has moved."
        )
    if history.lacks_data_size:
        doubts.append(NO_DATA_SIZE)
    if history.has_fork and game.mechanism.declared.headers == "op_stack":
        doubts.append(
            f"The constants in the headers of {name} change, and base keeps the first block's. So "
            "it does not give the chain's base fees after that. Split the file where `check` "
            "shows it."
        )
    if (median := np.median(history.fees) / WEI) < 1000:
        doubts.append(
            f"The base fee is read as about {median:g} wei. If it is in gwei, give --unit gwei."
        )
    if (step := game.alpha * median) < _FEW_WEI:
        doubts.append(
            f"An empty block moves this base fee by about {step:.2g} wei. A chain rounds each step "
            "to whole wei, and the game has no such rounding, so its prices can be far off."
        )
    return doubts
