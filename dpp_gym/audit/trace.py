"""A record of each counted block of the first episodes, beside the twin's."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dpp_gym.audit.regrets import Regrets
from dpp_gym.engine import usage
from dpp_gym.engine.batch import Batch
from dpp_gym.engine.game import AuditedGame, Game
from dpp_gym.engine.layout import AGENT, TWIN, Logged
from dpp_gym.inputs import errors
from dpp_gym.players.rollout import Watcher

MAX_NUMBERS = 15_000_000
_NUMBERS_A_ROW = 15
_FOR_A_REPORT = 4, 3000  # The episodes and blocks that are kept where no trace is asked for
_SIZES = "pending", "eligible", "served", "withheld", "fake"


def require_traceable(game: AuditedGame) -> None:
    a_row = _NUMBERS_A_ROW + game.action_size * (game.joint_share if game.player.is_miner else 1)
    if game.settings.trace > (most := int(MAX_NUMBERS / a_row / game.horizon)):
        accepted = f"at most {most:,} in this game: a trace holds up to {MAX_NUMBERS:,} numbers"
        raise errors.refusal("trace", game.settings.trace, accepted)


class _Decision(NamedTuple):
    observation: list[float] | None = None
    action: Any = None
    regret: float | None = None


class Trace(Watcher):
    """Each array is [episode, block], or if it covers both worlds, [episode, block, world]."""

    def __init__(
        self, game: Game, burn_in: int, episodes: int, regrets: Regrets | None = None
    ) -> None:
        """With 0 `episodes`, the trace holds only what a report's picture needs."""
        self._game, self._burn_in, self._keeps_decisions = game, burn_in, episodes > 0
        for_a_report = _FOR_A_REPORT[0], min(game.horizon, _FOR_A_REPORT[1])
        shape = (episodes, game.horizon) if episodes else for_a_report
        self.blocks, self.payoffs = Logged.zeros(*shape, 2), np.zeros((*shape, 2))
        self.deviates = np.zeros(shape, bool)
        self._regrets, self._decisions = regrets, dict[tuple[int, int], _Decision]()
        self._before: list[tuple[bool, int, int, list[int]]] = []

    def before_reset(self, batch: Batch, first: int) -> None:
        batch.state = dataclasses.replace(batch.state, log=self.blocks[first : first + batch.size])

    def forget(self, episode: int) -> None:
        """Drop what has been earned in that episode so far."""
        self.payoffs[episode : episode + 1] = 0

    def before_step(self, batch: Batch, first: int, actions: np.ndarray) -> None:
        lanes, self._before = slice(len(batch.state.log)), []
        if batch.running[lanes].any():
            accounts = batch.accounts[lanes, 0]
            columns = (
                batch.running[lanes],
                batch.blocks[lanes],
                accounts["decisions"],
                accounts["deviations"],
            )
            self._seen = batch.observations[lanes].copy()
            self._before = list(zip(*(column.tolist() for column in columns), strict=True))

    def after_step(self, batch: Batch, first: int, actions: np.ndarray) -> None:
        """What a turn earns goes in the row of the block in which the turn began."""
        held = range(self._burn_in, self._burn_in + self.blocks.shape[1])
        for lane, (was_running, block, decisions, deviations) in enumerate(self._before):
            account, began = batch.accounts[lane, 0], batch.lanes["turn_began"].item(lane)
            if was_running and block in held:
                place = first + lane, block - self._burn_in
                self.deviates[place] = account["deviations"].tolist() != deviations
                if self._keeps_decisions:
                    action = _as_given(self._game, actions[lane])
                    regret = self._regrets.latest.item(lane) if self._regrets else None
                    self._decisions[place] = _Decision(self._seen[lane].tolist(), action, regret)
            if account["decisions"] > decisions and began in held:
                rewards = account["reward"], account["twin_reward"]
                self.payoffs[first + lane, began - self._burn_in] += rewards

    def measure_against(self, rival: "Trace") -> None:
        """The rival's market takes the place of the twin's."""
        self.blocks[..., TWIN] = rival.blocks[..., AGENT]
        self.payoffs[..., TWIN] = rival.payoffs[..., AGENT]

    def rows(self, has_optimum: bool) -> list[dict[str, Any]]:
        if has_optimum:  # Its regrets are the solver's values.
            usage.note_solver()
        played = self.blocks["price"][..., AGENT] > 0  # A wrapper may end an episode early.
        places = [(episode, block) for episode, block in np.argwhere(played).tolist()]
        ours, twins = self.blocks[played].T
        decisions = [self._decisions.get(place, _Decision()) for place in places]
        actions = [each.action for each in decisions]
        columns: dict[str, Sequence[Any]] = {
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
        for name in () if self._game.player.is_miner else ("value", "bid"):
            pairs = zip(ours[name].tolist(), actions, strict=True)
            columns[name] = [None if action is None else each for each, action in pairs]
        columns["regret"] = [each.regret if has_optimum else None for each in decisions]
        columns["observation"] = [each.observation for each in decisions]
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _as_given(game: Game, action: np.ndarray) -> Any:
    """An action in the form of the action space, from the form that the engine takes."""
    if not game.player.has_menu:
        return action.tolist()
    choices = action.astype(int)
    if not game.player.is_miner:
        return choices.item()
    if game.player.actions == "menu":
        return choices.tolist()
    return int(np.ravel_multi_index(tuple(choices), [len(menu) for menu in game.menus]))
