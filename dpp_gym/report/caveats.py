"""What a result on real transactions does and does not show."""

from collections.abc import Iterable

from dpp_gym.engine.setup import Setup
from dpp_gym.markets.files.traits import GAS_LIMIT


def caveats_of(games: Iterable[Setup], has_intervals: bool = True) -> list[str]:
    texts = (text for game in games for text in (*_of_file(game, has_intervals), *_oversized(game)))
    return list(dict.fromkeys(texts))


def surprises(game: Setup) -> list[str]:
    """What to tell the user before the work starts."""
    notes, name, rule = _oversized(game), game.mechanism.name, game.native_rules[0].parameters
    given = {"alpha": game.settings.alpha is not None, "delta": game.settings.delta != 1}
    for setting in given if game.params else ():
        if given[setting] and not rule.names(setting):
            notes.append(f"{name} ignores {setting}. Its params are {', '.join(game.params)}")
    return notes


def _oversized(game: Setup) -> list[str]:
    sizes = game.traits.sizes
    if not (count := int((sizes > game.capacity).sum())):
        return []
    part = (
        f"{count:,} of the {len(sizes):,}"
        if game.sizes == "file"
        else f"{count / len(sizes):.0%} of"
    )
    return [
        f"{part} transactions are larger than the capacity of {game.capacity:,}. They are never "
        "included, and do not count towards optimal welfare."
    ]


def _of_file(game: Setup, has_intervals: bool) -> list[str]:
    data, demand = game.market.data, game.market.demand
    if data is None:
        return []
    account = data.account
    caveats = [
        f"Values are those of the {account['transactions']:,} transactions in {data.file['name']} "
        f"(SHA-256 {data.file['sha256'][:12]}...), in {account['unit']}. An export of blocks holds "
        "only transactions that were included, so demand below the going price is missing. Fee "
        "caps, or prices, stand in for values. Bidders are taken to keep their caps and tips when "
        "the base fee moves, and profits from ordering transactions (MEV) are left out."
    ]
    if game.sizes == "equal":
        caveats.append(
            "Where `sizes` is equal, each transaction takes one slot, whatever its size."
        )
    if game.sizes == "file":
        overstated = " Transactions use less than that." * data.sizes.why.startswith(GAS_LIMIT)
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
