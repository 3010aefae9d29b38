"""What a result on real transactions does and does not show."""

from dpp_gym.markets import Market


def market_caveats(market: Market, has_intervals: bool = True) -> list[str]:
    data, demand = market.data, market.demand
    if data is None:
        return []
    account = data.account
    caveats = [
        f"Values are those of the {account['transactions']:,} transactions in {data.file['name']} "
        f"(SHA-256 {data.file['sha256'][:12]}...), in {account['unit']}. An export of blocks holds "
        "only transactions that were included, so demand below the going price is missing. Fee "
        "caps, or prices, stand in for values. Each transaction takes one slot, whatever its size."
    ]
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
