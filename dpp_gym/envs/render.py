"""Text and pictures of a running batch. Neither needs a display."""

from collections import deque
from typing import Any

import numpy as np

from dpp_gym.engine.batch import Batch
from dpp_gym.inputs import checks

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 10}
_STEPS_SHOWN = 100


class Viewer:
    """Remembers recent prices, and shows one lane at a time."""

    def __init__(self, batch: Batch, mode: str | None) -> None:
        self.batch = batch
        self.mode = mode and checks.one_of("render_mode", mode, METADATA["render_modes"])
        self._history: deque[np.ndarray] = deque(maxlen=_STEPS_SHOWN)

    def remember(self) -> None:
        if self.mode == "rgb_array":
            batch = self.batch
            columns = batch.lanes["key"], batch.lanes["episode"], batch.blocks
            self._history.append(np.array([*columns, batch.prices, batch.twin_prices], float))

    def frame(self, lane: int) -> Any:
        if self.mode is None:
            return None
        self.batch.require_reset("render")
        return self._text(lane) if self.mode == "ansi" else self._picture(lane)

    def _text(self, index: int) -> str:
        batch, lane, game = self.batch, self.batch.lanes[index], self.batch.game_of(index)
        size = game.capacity
        room = f"a capacity of {size:,}" if game.is_sized else f"{size} slots"
        market = f"block {lane.block}: {lane.arrived} bidders for {room}"
        if not batch.cast.has_twin:
            return f"{game.mechanism.name}, {market}\nprice {batch.prices[index]:.6g}\n"
        return (
            f"{game.mechanism.name} {game.player.role}, {market}\n"
            f"price       {batch.prices[index]:12.6g}   twin {batch.twin_prices[index]:12.6g}\n"
            f"last reward {batch.rewards[index]:12.6g}   twin {batch.twin_rewards[index]:12.6g}\n"
        )

    def _picture(self, lane: int) -> np.ndarray:
        from dpp_gym.report.figures import COLOURS, new_figure, pixels, plain

        history = np.array([step[:, lane] for step in self._history])
        this_episode = (history[:, :2] == history[-1, :2]).all(axis=1)
        blocks, prices, twin_prices = history[this_episode, 2:].T
        figure, (axes,) = new_figure(1, 6.4, 3.6)
        if has_twin := self.batch.cast.has_twin:
            axes.plot(blocks, twin_prices, ".-", color=COLOURS["honest"], label="honest twin")
        axes.plot(
            blocks, prices, ".-", color=COLOURS["agent"], label="agent" if has_twin else "price"
        )
        axes.set(xlabel="block", ylabel="price")
        axes.set_title(plain(self._text(lane).splitlines()[0]))
        axes.legend(loc="upper left")
        return pixels(figure)
