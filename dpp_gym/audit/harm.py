"""Who pays for a deviation: how the whole market differs from the twin's."""

from typing import Any

import numpy as np

from dpp_gym.audit.gain import ratio_interval
from dpp_gym.engine.game import LOWEST_PRICE, Game
from dpp_gym.engine.layout import AGENT, OUTCOMES, TWIN


def harm_of(game: Game, episodes: np.ndarray) -> dict[str, dict[str, Any]] | None:
    """The relative change in each of the `OUTCOMES`. A myopic player leaves no market behind."""
    if game.myopic:
        return None
    harm: dict[str, dict[str, Any]] = {}
    in_median_values = np.full(len(episodes), game.horizon * game.market.values.typical)
    for column, name in enumerate(OUTCOMES):
        ours, twins = (episodes["outcomes"][:, side, column] for side in (AGENT, TWIN))
        at_the_floor = 10 * LOWEST_PRICE * (1 if name == "price" else game.capacity)
        absolute = twins.sum() <= at_the_floor * in_median_values.sum()
        ends = ratio_interval(ours - twins, in_median_values if absolute else twins)
        harm[name] = dict(zip(("mean", "low", "high"), ends, strict=True))
        if absolute and any(ends):
            harm[name]["absolute"] = True
    return harm
