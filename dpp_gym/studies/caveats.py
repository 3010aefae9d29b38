"""What a result on its market does and does not show."""

from collections.abc import Iterable

from dpp_gym.engine.game import Game
from dpp_gym.engine.provenance import settings_asked
from dpp_gym.engine.setup import Setup
from dpp_gym.markets import dropped_rows
from dpp_gym.markets.demand import FIT
from dpp_gym.markets.history import FULL
from dpp_gym.markets.values import ISOELASTIC_CAP
from dpp_gym.players.opponents import doubts_about_opponents
from dpp_gym.report.words import ramp_caveat, value_text
from dpp_gym.results import Account, Keywords
from dpp_gym.studies.notices import has_isoelastic_demand, surprises

_NOT_IN_A_LABEL = "markets", "params"  # Their parts are in it one by one.
_MOST_PLACES = 6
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
        # A file's hash tells games apart where only their files of one name differ.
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


def _elasticity(game: Setup) -> list[str]:
    if game.market.history:
        found: float | None = game.settings.elasticity_used
    elif game.mechanism.usual_settings.get("tip"):  # It is a chain's rule.
        found = game.market.values.elasticity_at(game.reference_price)
    else:
        return []
    said = "infinite" if found is None else f"{found:.{3 if found < 1 else 2}g}"
    is_given = game.market.history and game.settings.demand_elasticity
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
        *([] if is_given else [f"At the honest price, this market's elasticity is {said}."]),
        *tip,
    ]


def _cap(game: Setup) -> list[str]:
    if not has_isoelastic_demand(game) or game.settings.elasticity_used > 1:
        return []
    return [
        f"Values are capped at {ISOELASTIC_CAP:,.0f} medians. With an elasticity of 1 "
        "or less, that cap decides welfare, bidders' utility, and what a very high price can earn."
    ]


def _of_history(game: Setup) -> list[str]:
    if (history := game.market.history) is None:
        return []
    full = int((history.used >= FULL * (history.limit or game.capacity)).sum())
    hidden = f" {full:,} blocks were at least {FULL:.0%} full, and hide how much more was wanted."
    caveats = [
        f"Demand is assumed from the {len(history.fees):,} headers in {history.file['name']} "
        f"(SHA-256 {history.file['sha256'][:12]}...): a block that used u gas at the base fee p "
        "would use u (q / p)^-e at the price q, where e is demand_elasticity. Demand that is "
        f"turned away does not come back unless there is patience.{hidden if full else ''} Every "
        "episode has these same blocks, so an interval says nothing about others.",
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
