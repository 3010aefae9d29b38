"""Opponent policies, or stand-ins: agents that play for all other miners, or all other bidders."""

import warnings

import numpy as np

from dpp_gym.engine import bidder, miner
from dpp_gym.engine.arrays import Cast
from dpp_gym.engine.batch import NO_ACTIONS, Batch
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import AGENT, OTHER_BIDDERS, OTHER_MINERS, TWIN
from dpp_gym.engine.observation import ObservationLayout
from dpp_gym.inputs import errors
from dpp_gym.players import guessing
from dpp_gym.players.agents import Agent, require_role
from dpp_gym.players.asking import Responder
from dpp_gym.settings import OPPONENTS


def new_batch(game: Game, size: int, cast: Cast | None = None) -> Batch[Game]:
    return (BatchWithOpponents if game.has_opponents else Batch)(game, size, cast)


def doubts_about_opponents(game: Game) -> list[str]:
    """Why the game's opponent policies may not be played as their user means them."""
    if not game.has_opponents:
        return []
    agents = filter(None, (getattr(game.settings, name) for name in OPPONENTS))
    notes = [f"agent {agent.name!r}: {note}" for agent in agents for note in agent.notes]
    # With no strategic player, every block and every bid is an opponent's.
    batch = BatchWithOpponents(game, 2, Cast(pooled=True))
    with warnings.catch_warnings(action="ignore", category=errors.Notice):
        batch.watch(min(game.horizon, 20), prices_only=True)
    return notes + batch.doubts


class OpponentPolicy(Responder):
    """Each row is another player, so the agent can have no memory, and is told of none."""

    doubt: str | None = None
    """Known once the agent has been asked."""

    def __init__(self, agent: Agent, game: Game) -> None:
        if obstacle := agent.obstacle or (agent.is_wrapped and "it needs wrappers of its own"):
            raise ValueError(f"agent {agent.name!r} cannot stand in for other players: {obstacle}")
        # Two batches must not draw from one generator.
        super().__init__(agent.reload() if agent.reload and agent.takes_seed else agent, game, 0)
        self.game, self.allow = game, agent.allow
        self.shown, self._is_checked = ObservationLayout(game), agent.is_ours or agent.stateless

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        if not self._is_checked:
            self._is_checked, agent = True, self.asker.agent
            if agent.stateless is False or guessing.shows_memory_as_opponent(self, observations):
                self.doubt = (
                    f"agent {agent.name!r} has memory, so it cannot be played faithfully as a "
                    "stand-in, which answers for many players at once. Do not trust this result"
                )
                errors.notice(self.doubt)
        self.asker.forget()
        return super().__call__(self.shown.with_settings(observations))


def opponent_in(game: Game, setting: str) -> OpponentPolicy:
    """The policy of the agent that one of the `OPPONENTS` names."""
    agent, role = getattr(game.settings, setting), OPPONENTS[setting]
    require_role(agent, role, setting)
    own = {"role": role, "allow": None, "bids": 1, "actions": agent.actions or "menu"}
    return OpponentPolicy(agent, agent.playing(game.changed(patience=game.patience, **own)))


class BatchWithOpponents(Batch[Game]):
    """Whenever lanes stop for an opponent policy, it is asked for all of them at once."""

    def __init__(self, game: Game, size: int, cast: Cast | None) -> None:
        super().__init__(game, size, cast)
        self._opponents: dict[int, OpponentPolicy] = {}
        self._seen: dict[int, np.ndarray] = {}
        for who, name in zip((OTHER_BIDDERS, OTHER_MINERS), OPPONENTS, strict=True):
            if getattr(game.settings, name) is None:
                continue
            rows = size if who == OTHER_MINERS else size * game.most_bidders
            self._opponents[who] = opponent = opponent_in(game, name)
            self._seen[who] = np.zeros((rows, 2, opponent.shown.written_size), dtype=np.float32)
            self.seat(who, opponent.game, opponent.allow)

    @property
    def doubts(self) -> list[str]:
        return [each.doubt for each in self._opponents.values() if each.doubt]

    def begin(self, chosen: np.ndarray | None = None) -> None:
        super().begin(chosen)
        first = (self.lanes if chosen is None else self.lanes[chosen])[:1]
        for opponent in self._opponents.values():
            opponent.asker.seed(int(first["key"].sum() % 2**31 + first["episode"].sum()))

    def _advance(self, who: int, actions: np.ndarray) -> bool:
        waiting = super()._advance(who, actions)
        while waiting:
            for who in self._opponents:
                if len(lanes := np.flatnonzero(self.lanes["asks"] == who)):
                    ask = self._ask_miners if who == OTHER_MINERS else self._ask_bidders
                    waiting = super()._advance(who, ask(lanes))
        return False

    def _ask_bidders(self, lanes: np.ndarray) -> np.ndarray:
        seen = self._seen[OTHER_BIDDERS].reshape(-1, self._seen[OTHER_BIDDERS].shape[-1])
        who = np.empty((len(seen), 3), dtype=np.int64)
        if count := bidder.observe_others(self.state, lanes, who, seen):
            actions = self._opponents[OTHER_BIDDERS](seen[:count])
            bidder.place_others(self.state, who[:count], actions)
        return NO_ACTIONS

    def _ask_miners(self, lanes: np.ndarray) -> np.ndarray:
        seen, opponent = self._seen[OTHER_MINERS], self._opponents[OTHER_MINERS]
        miner.observe_others(self.state, lanes, seen)
        ours = opponent(seen[lanes, AGENT])
        actions = np.empty((self.size, 2, ours.shape[1]))
        actions[lanes] = ours[:, None]
        # Where the twin's miner sees the same it does the same, even if it plays at random.
        apart = lanes[(seen[lanes, AGENT] != seen[lanes, TWIN]).any(axis=1)]
        if len(apart) and self.cast.has_twin:
            actions[apart, TWIN] = opponent(seen[apart, TWIN])
        return actions.reshape(2 * self.size, -1)
