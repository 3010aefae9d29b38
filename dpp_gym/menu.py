"""Names for the entries of actions and observations. In every action, zero is honest."""

from enum import IntEnum


class Select(IntEnum):
    """A miner's `action[0]`: which eligible bids fill the block."""

    HONEST = 0
    HIGHEST = 1
    LOWEST = 2
    RANDOM = 3


class Withhold(IntEnum):
    """A miner's `action[1]`: how many bids fewer than an honest block it takes."""

    NONE = 0
    ONE = 1
    FEW = 2  # a twentieth of capacity, at least 2
    MANY = 3  # a quarter of capacity, at least 3
    ALL = 4


class Pad(IntEnum):
    """A miner's `action[2]`: how many free slots get a fake bid, and how high it is."""

    NONE = 0
    FILL_AT_PRICE = 1
    FILL_AT_DOUBLE = 2
    FILL_AT_HALF_CAP = 3
    FILL_AT_CAP = 4
    ONE_AT_CAP = 5
    TENTH_AT_CAP = 6  # a tenth of capacity
    HALF_AT_DOUBLE = 7  # half of the free slots
    ALL_BUT_ONE_AT_DOUBLE = 8


class Fit(IntEnum):
    """With tips or sizes, a miner's `action[3]`: what the block is fitted to."""

    HONEST = 0
    PACKED = 1  # the bids that pay the most in all, in place of `Select`
    TARGET = 2  # real bids, and fake ones too, stop at the size that keeps the price still


class MinTip(IntEnum):
    """With tips or sizes, a miner's `action[4]`: it leaves out bids that tip less than this."""

    NONE = 0
    PERCENT_10 = 1  # of the mean tip in honest blocks
    PERCENT_20 = 2
    PERCENT_30 = 3
    PERCENT_45 = 4
    PERCENT_60 = 5
    PERCENT_80 = 6
    PERCENT_100 = 7
    PERCENT_130 = 8
    PERCENT_170 = 9
    PERCENT_250 = 10
    PERCENT_400 = 11


class Bid(IntEnum):
    """A bidder's action. Short of abstaining, a value below the price is bid truthfully."""

    TRUTHFUL = 0
    OUTBID = 1  # twice the highest value in the block's pool
    AT_PRICE = 2
    ABSTAIN = 3  # no bid; a patient bidder decides again at the next block
    OVER_10 = 4  # the value plus 10%
    OVER_50 = 5
    TIP_1 = 6  # the price plus 1%, at most the value
    TIP_5 = 7
    TIP_10 = 8
    TIP_25 = 9
    SHADE_95 = 10  # 95% of the value
    SHADE_90 = 11
    SHADE_85 = 12
    SHADE_80 = 13
    SHADE_75 = 14
    SHADE_70 = 15
    SHADE_65 = 16
    SHADE_60 = 17
    SHADE_50 = 18
    SHADE_40 = 19


class MinerSees(IntEnum):
    """Positions in a miner's observation."""

    LOG_PRICE = 0  # log(price / the price at which honest play settles)
    PENDING = 1  # size of the pending bids / capacity
    ELIGIBLE = 2  # size of the eligible bids / capacity
    FULL = 3  # 1 if the eligible bids can fill the block, else 0
    LOG_MEAN_BID = 4  # log(mean eligible bid, by size / price), or 0 without one
    PROGRESS = 5  # part of the horizon gone by if demand follows a schedule, else 0


class BidderSees(IntEnum):
    """Positions in a bidder's observation."""

    LOG_PRICE = 0
    LOG_VALUE = 1  # log(own value / price)
    ELIGIBLE = 2  # 1 if the value reaches the price, else 0
    LAST_FILL = 3  # size of the previous block / capacity
    PROGRESS = 4
    WAITED = 5  # blocks that it has waited / patience


MINER_MENUS: tuple[type[IntEnum], ...] = (Select, Withhold, Pad, Fit, MinTip)
PLAIN_PARTS = 3  # Without tips and sizes there are only these.
FIT, MIN_TIP = 3, 4


class Dial(IntEnum):
    """Positions in a miner's continuous action. Each is from -1 to 1."""

    SELECT = 0  # that part of the block goes to the highest bids, or below 0 to the lowest
    WITHHOLD = 1  # above 0, its cube is the part of the honest block that is left out
    PAD = 2  # above 0, fake bids take the free room, and from 0.8 on all of it
    LEVEL = 3  # of the fake bids: from the price to the cap, evenly in the logarithm
    MIN_TIP = 4  # above 0, it leaves out tips below 4 times its square of the mean tip


def kinds_of(choice: IntEnum) -> set[str]:
    """The kinds of deviation that a miner's choice can make."""
    if isinstance(choice, Fit):
        return {"select"} if choice == Fit.PACKED else {"withhold", "pad"}
    return {"withhold" if isinstance(choice, MinTip) else type(choice).__name__.lower()}
