"""A record of each counted block of the first episodes, beside the twin's."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from dpp_gym.engine.batch import Batch
from dpp_gym.engine.game import AuditedGame, Game
from dpp_gym.engine.layout import AGENT, TWIN, Logged
from dpp_gym.inputs import errors

MAX_NUMBERS = 15_000_000
_NUMBERS_A_ROW = 15
_FOR_A_REPORT = 4, 3000  # episodes and blocks, where no trace is asked for
_SIZES = "pending", "eligible", "served", "withheld", "fake"
# What is read of each lane around a step
_BEFORE = "running", "block", "decisions", "deviations"
_AFTER = "turn_began", "decisions", "deviations", "reward", "twin_reward"


def require_traceable(game: AuditedGame) -> None:
    a_row = _NUMBERS_A_ROW + game.action_size * (game.share if game.is_miner else 1)
    if game.settings.trace > (most := int(MAX_NUMBERS / a_row / game.horizon)):
        accepted = f"at most {most:,} in this game: a trace holds up to {MAX_NUMBERS:,} numbers"
        raise errors.refusal("trace", game.settings.trace, accepted)


class Trace:
    """Each array is [episode, block], and those of both worlds [episode, block, world]."""

    def __init__(self, game: Game, burn_in: int, episodes: int) -> None:
        """With no `episodes`, it holds only what a report's picture needs."""
        self._game, self._burn_in, self._keeps_actions = game, burn_in, episodes > 0
        for_a_report = _FOR_A_REPORT[0], min(game.horizon, _FOR_A_REPORT[1])
        shape = (episodes, game.horizon) if episodes else for_a_report
        self.blocks, self.payoffs = Logged.zeros(*shape, 2), np.zeros((*shape, 2))
        self.deviates = np.zeros(shape, bool)
        self._actions: dict[tuple[int, int], Any] = {}

    def attach(self, batch: Batch, first: int) -> None:
        """Before the reset of a batch whose first lane plays episode `first`."""
        batch.state = dataclasses.replace(batch.state, log=self.blocks[first : first + batch.size])

    def forget(self, episode: int) -> None:
        """What has been earned in it so far."""
        self.payoffs[episode : episode + 1] = 0

    def wants(self, batch: Batch, first: int) -> bool:
        return first < len(self.blocks) and bool(batch.running[: len(batch.state.log)].any())

    @contextlib.contextmanager
    def watching(self, batch: Batch, first: int, actions: np.ndarray) -> Iterator[None]:
        """Put around one step. What a turn earns goes in the row of the block where it began."""
        lanes = batch.lanes[: len(batch.state.log)]
        running, blocks, decisions, deviations = (lanes[key].tolist() for key in _BEFORE)
        yield
        held = range(self._burn_in, self._burn_in + self.blocks.shape[1])
        after = zip(*(lanes[key].tolist() for key in _AFTER), strict=True)
        for lane, (began, decided, deviated, *rewards) in enumerate(after):
            if running[lane] and blocks[lane] in held:
                place = first + lane, blocks[lane] - self._burn_in
                self.deviates[place] = deviated != deviations[lane]
                if self._keeps_actions:
                    self._actions[place] = _as_given(self._game, actions[lane])
            if decided > decisions[lane] and began in held:
                self.payoffs[first + lane, began - self._burn_in] += rewards

    def measure_against(self, rival: "Trace") -> None:
        """The rival's market takes the place of the twin's."""
        self.blocks[..., TWIN] = rival.blocks[..., AGENT]
        self.payoffs[..., TWIN] = rival.payoffs[..., AGENT]

    def rows(self) -> list[dict[str, Any]]:
        played = self.blocks["price"][..., AGENT] > 0  # A wrapper may end an episode early.
        places = [(episode, block) for episode, block in np.argwhere(played).tolist()]
        ours, twins = self.blocks[played].T
        actions = [self._actions.get(place) for place in places]
        columns = {
            "episode": [episode for episode, _ in places],
            "block": [block + self._burn_in for _, block in places],
            "acts": [action is not None for action in actions],
            "action": actions,
            "price": ours["price"].tolist(),
            "twin_price": twins["price"].tolist(),
            **{name: ours[name].tolist() for name in _SIZES},
            "payoff": self.payoffs[played][:, AGENT].tolist(),
            "twin_payoff": self.payoffs[played][:, TWIN].tolist(),
        }
        for name in () if self._game.is_miner else ("value", "bid"):
            pairs = zip(ours[name].tolist(), actions, strict=True)
            columns[name] = [None if action is None else each for each, action in pairs]
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _as_given(game: Game, action: np.ndarray) -> Any:
    """In the form of the action space, from the engine's."""
    if not game.has_menu:
        return action.tolist()
    choices = action.astype(int)
    if not game.is_miner:
        return choices.item()
    if game.actions == "menu":
        return choices.tolist()
    return int(np.ravel_multi_index(tuple(choices), [len(menu) for menu in game.menus]))
