"""The one loop that plays episodes side by side."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy import ndarray

from dpp_gym.engine.arrays import cast_of
from dpp_gym.engine.batch import Batch, Metering
from dpp_gym.engine.game import Game
from dpp_gym.players.opponents import new_batch, stand_ins_of

_BIDS_AT_ONCE = 2_000_000

Act = Callable[[ndarray], ndarray]
"""From a row of observations for each lane, to a row of actions in the engine's form."""


class Watcher:
    """Looks on while episodes are played. `first` is the number of the batch's first episode."""

    def before_reset(self, batch: Batch, first: int) -> None:
        pass

    def before_step(self, batch: Batch, first: int, actions: ndarray) -> None:
        pass

    def after_step(self, batch: Batch, first: int, actions: ndarray) -> None:
        pass


def roll_out(
    game: Game,
    keys: ndarray,
    act: Act | None,
    metering: Metering,
    watchers: Sequence[Watcher] = (),
    first: int = 0,
) -> ndarray:
    """Play an episode for each lane key, honestly if `act` is None. Returns `Batch.totals`."""
    cast = cast_of(game)
    # A myopic player's market follows its twin's, and stand-ins draw their luck for both worlds.
    can_play_alone = game.player.is_miner and not (game.player.myopic or stand_ins_of(game))
    if can_play_alone and not metering.needs_twin:
        cast = cast._replace(has_twin=False)
    batch, honest = new_batch(game, len(keys), cast), np.zeros((len(keys), game.action_size))
    batch.measure(metering)
    for watcher in watchers:
        watcher.before_reset(batch, first)
    batch.seed(keys)
    batch.reset()
    while batch.running.any():
        actions = honest if act is None else act(batch.observations).astype(float, copy=False)
        for watcher in watchers:
            watcher.before_step(batch, first, actions)
        batch.step(actions)
        for watcher in watchers:
            watcher.after_step(batch, first, actions)
    return batch.totals()


def lanes_at_once(game: Game) -> int:
    """The most lanes that one batch of this game should have, for its arrays to stay small."""
    return max(1, _BIDS_AT_ONCE // (game.most_pending + game.slots))


def in_batches(episodes: int, at_once: int) -> Iterator[slice]:
    return (slice(first, first + at_once) for first in range(0, episodes, at_once))
