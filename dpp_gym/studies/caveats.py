"""What a result on its market does and does not show."""

from collections.abc import Iterable

import numpy as np

from dpp_gym.engine.game import Game
from dpp_gym.engine.provenance import settings_asked
from dpp_gym.engine.setup import Setup
from dpp_gym.markets import dropped_rows
from dpp_gym.markets.demand import FIT
from dpp_gym.markets.files.headers import NO_DATA_SIZE, WEI
from dpp_gym.markets.history import FULL, SOME_LIMIT, History
from dpp_gym.markets.values import ISOELASTIC_CAP
from dpp_gym.players.opponents import doubts_about_opponents
from dpp_gym.report.words import ramp_caveat, value_text
from dpp_gym.results import Account, Keywords
from dpp_gym.settings import AuditSettings, is_isoelastic
from dpp_gym.studies.probes.real_markets import fit_in_words, is_far_off

_NOT_IN_A_LABEL = "markets", "params"  # Their parts are in it one by one.
_MOST_PLACES = 6
_LONG_BURN_IN = 50_000
_FEW_WEI = 100  # Rounding takes up to 1% off the largest step of this size, and more off others.
_ASSUMED = {
    "gwei": "Fee caps, or prices, stand in for values. Bidders are taken to keep their caps and "
    "tips when the base fee moves, and profits from ordering transactions (MEV) are left out.",
    "sat/vB": "Fee rates stand in for values, though in Bitcoin's auction bidders offer less than "
    "those. A child that pays for its parent counts as a bidder of its own.",
}


class Caveats:
    """The caveats of several games. A caveat that holds for only some of them names those."""

    def __init__(self, has_intervals: bool = True) -> None:
        self._has_intervals = has_intervals
        self._labels: list[Keywords] = []
        self._holds_for: dict[str, list[int]] = {}

    def add(self, game: Game) -> None:
        texts = _of_file(game, self._has_intervals) + _of_history(game) + _start(game)
        texts += _unsettled(game) + _elasticity(game) + _cap(game) + _of_opponents(game)
        texts += [_as_sentence(note) for note in (*surprises(game), *dropped_rows(game.market))]
        for text in dict.fromkeys(texts):
            self._holds_for.setdefault(text, []).append(len(self._labels))
        asked = settings_asked(game) | game.params | {"allow": list(game.player.allow)}
        # The last resort, for files of the same name
        asked["SHA-256"] = game.market.file["sha256"][:12] if game.market.file else None
        self._labels.append({name: asked[name] for name in asked if name not in _NOT_IN_A_LABEL})

    def texts(self) -> list[str]:
        return [self._where(numbers) + text for text, numbers in self._holds_for.items()]

    def _where(self, numbers: list[int]) -> str:
        """The fewest settings that set those games apart from the others."""
        own = [self._labels[number] for number in numbers]
        taken = set(numbers)
        others = [label for number, label in enumerate(self._labels) if number not in taken]
        if not others:
            return ""

        def told_apart(names: list[str]) -> bool:
            return not _places(own, names).keys() & _places(others, names).keys()

        names = list(dict.fromkeys(["mechanism", *(name for label in own for name in label)]))
        for name in names[::-1]:
            if told_apart(fewer := [other for other in names if other != name]):
                names = fewer
        places = list(_places(own, names))
        if len(places) > _MOST_PLACES:
            places[_MOST_PLACES:] = [f"and {len(places) - _MOST_PLACES} more"]
        return f"Under {'; '.join(places)}: "


def _places(labels: list[Keywords], names: list[str]) -> dict[str, None]:
    def said(name: str, value: object) -> str:
        return str(value) if name == "mechanism" else f"{name} {value_text(value)}"

    shown = (
        [said(name, each[name]) for name in names if each.get(name) is not None] for each in labels
    )
    return dict.fromkeys(", ".join(parts) or "the defaults" for parts in shown)


def caveats_of(games: Iterable[Game], has_intervals: bool = True) -> list[str]:
    caveats = Caveats(has_intervals)
    for game in games:
        caveats.add(game)
    return caveats.texts()


def _as_sentence(note: str) -> str:
    """A notice may begin with a name, whose letters must stay as they are."""
    return note if note.endswith(".") else f"{note}."


def _unsettled(game: Game) -> list[str]:
    if game.calibration.settled.has_arrived:
        return ramp_caveat(game.ramp)
    return [
        "The counted blocks lie on a ramp: the honest price was still drifting after a long run, "
        "and the game starts where that run ended."
    ]


def _of_opponents(game: Game) -> list[str]:
    return [_as_sentence(note) for note in doubts_about_opponents(game)]


def surprises(game: Game) -> list[str]:
    """What to tell the user before the work starts."""
    notes, name = _oversized(game) + _gaps(game) + _unused_columns(game), game.mechanism.name
    notes += _unlike_the_chain(game)
    if game.has_tips_or_sizes and game.target >= game.capacity and "target" in game.params:
        notes.append(f"under {name} no block is above the target, so the price can only fall")
    given = {"alpha": game.settings.alpha is not None, "delta": game.settings.delta != 1}
    for setting in given if game.params else ():
        if given[setting] and not game.update_names(setting):
            notes.append(f"{name} ignores {setting}. Its params are {', '.join(game.params)}")
    if game.settings.demand_elasticity and not _is_isoelastic(game):
        notes.append("demand_elasticity changes nothing without isoelastic values or headers")
    return notes


def _unlike_the_chain(game: Game) -> list[str]:
    """A back-test, which is a replay without a player, is meant to differ from the chain."""
    is_back_test = game.settings.role is None and game.market.demand.recorded is not None
    if is_back_test or not game.fit or not is_far_off(game.fit):
        return []
    remedy = " --demand fit finds the number of bidders that gives the chain's price."
    can_be_fitted = game.market.demand.recorded is None and game.market.demand.label != FIT
    return [
        f"Under {game.mechanism.name} this market is unlike the chain's. "
        f"{fit_in_words(game.fit)}{remedy if can_be_fitted else ''}"
    ]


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


def _is_isoelastic(game: Setup) -> bool:
    return bool(game.market.history) or is_isoelastic(game.market.values.label)


def _elasticity(game: Setup) -> list[str]:
    if game.market.history:
        found: float | None = game.settings.elasticity_used
    elif game.mechanism.usual_settings.get("tip"):  # It is a chain's rule.
        found = game.market.values.elasticity_at(game.reference_price)
    else:
        return []
    said = "infinite" if found is None else f"{found:.{3 if found < 1 else 2}g}"
    tip = []
    if game.tip not in (0, "file") and game.settings.tip is None:
        tip.append(
            f"The tip moves a miner's gain as much, and is assumed: {game.tip:g} of the median "
            "value, for every bid. --tip sets another."
        )
    return [
        "A miner's gain depends on the elasticity: the percent of demand that is lost when the "
        "price rises by 1%. Published estimates for Ethereum span orders of magnitude, from 0.006 "
        "to above 10, so try several.",
        f"At the honest price, this market's elasticity is {said}.",
        *tip,
    ]


def _cap(game: Setup) -> list[str]:
    if not _is_isoelastic(game) or game.settings.elasticity_used > 1:
        return []
    return [
        f"Values are capped at {ISOELASTIC_CAP:,.0f} medians. With an elasticity of 1 "
        "or less, that cap decides welfare, bidders' utility, and what a very high price can earn."
    ]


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


def _of_history(game: Setup) -> list[str]:
    if (history := game.market.history) is None:
        return []
    full = int((history.used >= FULL * (history.limit or game.capacity)).sum())
    caveats = [
        f"Demand is assumed from the {len(history.fees):,} headers in {history.file['name']} "
        f"(SHA-256 {history.file['sha256'][:12]}...): a block that used u gas at the base fee p "
        "would use u (q / p)^-e at the price q, where e is demand_elasticity. Demand that is "
        f"turned away does not come back unless there is patience. {full:,} blocks were at least "
        f"{FULL:.0%} full, and hide how much more was wanted. Every episode has these same "
        "blocks, so an interval says nothing about others.",
    ]
    if game.tip:
        caveats.append(
            f"Headers hold no tips, so every tip is {game.tip:g} of the median base fee, or "
            f"{game.traits.tips[0]:.3g} gwei. Profits from ordering transactions (MEV) are left "
            "out."
        )
    if history.limits and history.limits[1] > 1.02 * history.limits[0]:
        caveats.append(
            f"The gas limit went from {history.limits[0]:,.0f} to {history.limits[1]:,.0f}. Each "
            f"block's gas is scaled to the median limit, {history.limit:,}, and so is what it "
            "earns. Another capacity changes every block's limit in proportion."
        )
    return caveats


def _start(game: Setup) -> list[str]:
    is_asked = game.settings.initial_price is not None
    if game.market.demand.recorded is None or is_asked or not game.mechanism.next_price:
        return []
    if game.market.first_price:
        return [f"The first price is the file's first base fee, {game.initial_price:.4g} gwei."]
    return [
        f"The file shows no first base fee. So {game.mechanism.name} starts at "
        f"{game.initial_price:.4g}, where honest play settles on its values with its mean number "
        "of bidders. initial_price sets another start."
    ]


def _coverage(account: Account) -> str:
    if not account["mempool"]:
        return (
            "An export of blocks holds only transactions that were included, so demand below the "
            "going price is missing. A lower price then draws too few new bids, and stays low for "
            "too long. So a gain from lowering it can err either way: it lacks the new bids' tips, "
            "and counts the old bids' higher tips for too many blocks."
        )
    never = account["never_included"]
    counted = f" ({never:,} never included)" if never else ""
    return (
        f"Mempool data also shows demand that was priced out{counted}. "
        "It misses transactions that were sent privately, and counts those that were replaced or "
        "could not run. A snapshot has too few of those that were served at once."
    )


def _of_file(game: Setup, has_intervals: bool) -> list[str]:
    data, demand = game.market.data, game.market.demand
    if data is None:
        return []
    account = data.account
    caveats = [
        f"Values are those of the {account['transactions']:,} transactions in {data.file['name']} "
        f"(SHA-256 {data.file['sha256'][:12]}...), in {account['unit']}. {_coverage(account)} "
        f"{_ASSUMED[account['unit']]}",
    ]
    if account["mempool"] and demand.recorded is not None:
        caveats.append(
            "Each transaction arrives when it was first seen, and stays for `patience` more blocks."
        )
    if demand.label == FIT:
        caveats.append(
            f"Demand is fitted: with {demand.usual:,} bidders a block, honest play comes nearest "
            "to the file's median base fee. Each mechanism and capacity is fitted on its own."
        )
    if game.sizes == "equal":
        caveats.append(
            "Where `sizes` is equal, each transaction takes one slot, whatever its size."
        )
    if game.sizes == "file":
        overstated = " Transactions use less than that." if data.sizes.is_upper_limit else ""
        caveats.append(f"Sizes are {data.sizes.why}.{overstated}")
    if game.tip == "file":
        caveats.append(f"Tips are {data.tips.why}.")
    if not has_intervals:
        return caveats
    if demand.recorded is None:
        caveats.append("Intervals take the file's values as given: another sample would differ.")
    else:
        caveats.append(
            f"Every episode replays the same blocks, of {len(demand.levels):,} in the file, and so "
            "does any training. "
            "Intervals cover only whose turn it is and the lottery on these blocks. They say "
            "nothing about other blocks, and more episodes add no evidence about them."
        )
    return caveats
