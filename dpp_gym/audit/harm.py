"""Who pays for a deviation: how the whole market differs from the twin's."""

import numpy as np

from dpp_gym.audit.gain import ratio_interval
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import AGENT, OUTCOMES, TWIN
from dpp_gym.engine.setup import LOWEST_PRICE
from dpp_gym.results import Interval


def harm_of(game: Game, episodes: np.ndarray) -> dict[str, Interval] | None:
    """The relative change in each of the `OUTCOMES`. None for a myopic player, who changes none."""
    if game.player.myopic:
        return None
    harm: dict[str, Interval] = {}
    for column, name in enumerate(OUTCOMES):
        unit = game.market.values.typical if name == "price" else game.typical_fee
        in_median_values = np.full(len(episodes), game.horizon * unit)
        ours, twins = (episodes["outcomes"][:, side, column] for side in (AGENT, TWIN))
        at_the_floor = 10 * LOWEST_PRICE * (1 if name == "price" else game.slots)
        absolute = twins.sum() <= at_the_floor * in_median_values.sum()
        mean, low, high = ratio_interval(ours - twins, in_median_values if absolute else twins)
        if not absolute and name in (
            "price",
            "welfare",
        ):  # Neither can fall by more than all of it.
            low = max(low, -1.0)
        harm[name] = {"mean": mean, "low": low, "high": high}
        if absolute and (low or high):
            harm[name]["absolute"] = True
    return harm
