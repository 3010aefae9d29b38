"""Agents that play beside the player: stand-ins for a whole side, and a lineup's rivals."""

import copy
import dataclasses
import warnings
from collections.abc import Iterable

import numpy as np

from dpp_gym.engine import bidder, miner, usage
from dpp_gym.engine.arrays import Cast, cast_of
from dpp_gym.engine.batch import NO_ACTIONS, Batch, Metering
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import AGENT, FIRST_RIVAL, MINER, OTHER_BIDDERS, OTHER_MINERS, TWIN
from dpp_gym.engine.observation import ObservationLayout
from dpp_gym.inputs import errors
from dpp_gym.players import guessing
from dpp_gym.players.agents import Agent, require_role
from dpp_gym.players.asking import SharedResponder, Who
from dpp_gym.players.lineups import Lineup, lineup_of
from dpp_gym.settings import OPPONENTS

_HAS_MEMORY = (
    "agent {!r} has memory, so it cannot be played faithfully as a stand-in, which answers for "
    "many players at once. Do not trust this result"
)
_ONE_STATE = ". The other miners share one `state`, and with `miners` each has its own"


def new_batch(game: Game, size: int, cast: Cast | None = None) -> Batch[Game]:
    return (BatchWithOpponents if game.has_opponents else Batch)(game, size, cast)


def stand_ins_of(game: Game) -> dict[str, Agent]:
    given = {name: getattr(game.settings, name) for name in OPPONENTS}
    return {name: agent for name, agent in given.items() if isinstance(agent, Agent)}


def doubts_about_opponents(game: Game) -> list[str]:
    """Why the game's stand-ins may not be played as their user means them."""
    if not (agents := stand_ins_of(game).values()):
        return []
    notes = [f"agent {agent.name!r}: {note}" for agent in agents for note in agent.notes]
    # With no strategic player, every block and every bid is a stand-in's.
    plain = game.changed(other_miners=None) if lineup_of(game) else game
    batch = BatchWithOpponents(plain, 2, Cast(pooled=True))
    with warnings.catch_warnings(action="ignore", category=errors.Notice):
        batch.watch(min(game.horizon, 20), prices_only=True)
    return notes + batch.doubts


class OpponentPolicy(SharedResponder):
    """It takes observations as compiled code writes them."""

    doubt: str | None = None
    """Known once the agent has been asked."""

    def __init__(self, agent: Agent, game: Game) -> None:
        if obstacle := agent.obstacle_to_sharing:
            raise ValueError(f"agent {agent.name!r} cannot stand in for other players: {obstacle}")
        super().__init__(_with_own_generator(agent), game, 0)
        self.game, self.allow = game, agent.allow
        self.shown, self._is_checked = ObservationLayout(game), agent.is_ours or agent.stateless

    def __call__(
        self, observations: np.ndarray, players: Iterable[Who] | None = None
    ) -> np.ndarray:
        """Only `players` that are named get their states back."""
        if not self._is_checked:
            self._is_checked, agent = True, self.asker.agent
            if agent.stateless is False or guessing.shows_memory_as_opponent(self, observations):
                shares_state = players is not None and self.asker.has_state
                self.doubt = _HAS_MEMORY.format(agent.name) + (_ONE_STATE if shares_state else "")
                errors.notice(self.doubt)
        if players is not None:
            return self.for_players(self.shown.with_settings(observations), players)
        self.asker.forget()
        return super().__call__(self.shown.with_settings(observations))


def _with_own_generator(agent: Agent) -> Agent:
    """Two batches, or a player and its rivals, must not draw from one generator."""
    if not agent.takes_seed:
        return agent
    if agent.reload:
        return agent.reload()
    return dataclasses.replace(agent, behaviour=copy.copy(agent.behaviour))


def _policy_of(agent: Agent, role: str, game: Game) -> OpponentPolicy:
    own = {"role": role, "allow": None, "bids": 1, "actions": agent.actions or "menu"}
    return OpponentPolicy(agent, agent.playing(game.changed(patience=game.patience, **own)))


def opponent_in(game: Game, setting: str) -> OpponentPolicy:
    """The policy of the stand-in that one of the `OPPONENTS` names."""
    agent, role = getattr(game.settings, setting), OPPONENTS[setting]
    require_role(agent, role, setting)
    return _policy_of(agent, role, game)


def seated_policy(agent: Agent, game: Game) -> OpponentPolicy:
    """The policy of an agent of the game's lineup, whose memory is already known."""
    return _policy_of(dataclasses.replace(agent, stateless=True), "miner", game)


def _with_rivals(cast: Cast, lineup: Lineup) -> Cast:
    party_of = {agent: party for party, agent in enumerate(lineup.rivals, FIRST_RIVAL)}
    parties = [party_of.get(agent, MINER) for agent in lineup.agents]
    parties[lineup.seat] = MINER
    return cast._replace(shares=cast.shares[:1] * len(parties), parties=tuple(parties))


class BatchWithOpponents(Batch[Game]):
    """Whenever lanes stop for an opponent policy, it is asked for all of them at once."""

    def __init__(self, game: Game, size: int, cast: Cast | None) -> None:
        parties = dict(zip(OPPONENTS, (OTHER_BIDDERS, OTHER_MINERS), strict=True))
        self._opponents = {parties[name]: opponent_in(game, name) for name in stand_ins_of(game)}
        if lineup := lineup_of(game):
            cast = _with_rivals(cast or cast_of(game), lineup)
            rivals = (seated_policy(agent, game) for agent in lineup.rivals)
            self._opponents.update(enumerate(rivals, FIRST_RIVAL))
        super().__init__(game, size, cast)
        self._seen: dict[int, np.ndarray] = {}
        for who, opponent in self._opponents.items():
            rows = size * game.most_bidders if who == OTHER_BIDDERS else size
            shape = rows, 1 if who >= FIRST_RIVAL else 2, opponent.shown.written_size
            self._seen[who] = np.zeros(shape, dtype=np.float32)
            self.seat(who, opponent.game, opponent.allow)

    @property
    def doubts(self) -> list[str]:
        return [each.doubt for each in self._opponents.values() if each.doubt]

    def measure(self, metering: Metering) -> None:
        """A kind of deviation that is made honest is so for the rivals too."""
        super().measure(metering)
        allowed = self.state.controls["allowed"]
        allowed[FIRST_RIVAL:] &= allowed[MINER]

    def begin(self, chosen: np.ndarray | None = None) -> None:
        super().begin(chosen)
        first = (self.lanes if chosen is None else self.lanes[chosen])[:1]
        seed = int(first["key"].sum() % 2**31 + first["episode"].sum())
        for who, opponent in self._opponents.items():
            opponent.asker.seed(seed + max(0, who - OTHER_MINERS))
            for lane, player in list(opponent.states):
                if chosen is None or chosen[lane]:
                    del opponent.states[lane, player]

    def _advance(self, who: int, actions: np.ndarray) -> bool:
        waiting = super()._advance(who, actions)
        while waiting:
            for who in self._opponents:
                if len(lanes := np.flatnonzero(self.lanes["asks"] == who)):
                    waiting = super()._advance(who, self._ask(who, lanes))
        return False

    def _ask(self, who: int, lanes: np.ndarray) -> np.ndarray:
        if who == OTHER_BIDDERS:
            return self._ask_bidders(lanes)
        usage.note_steps(len(lanes))
        miner.observe_others(self.state, who, lanes, self._seen[who])
        return self._ask_miners(lanes) if who == OTHER_MINERS else self._ask_rival(who, lanes)

    def _ask_bidders(self, lanes: np.ndarray) -> np.ndarray:
        seen = self._seen[OTHER_BIDDERS].reshape(-1, self._seen[OTHER_BIDDERS].shape[-1])
        who = np.empty((len(seen), 3), dtype=np.int64)
        if count := bidder.observe_others(self.state, lanes, who, seen):
            usage.note_steps(count)
            actions = self._opponents[OTHER_BIDDERS](seen[:count])
            bidder.place_others(self.state, who[:count], actions)
        return NO_ACTIONS

    def _ask_miners(self, lanes: np.ndarray) -> np.ndarray:
        seen, opponent = self._seen[OTHER_MINERS], self._opponents[OTHER_MINERS]
        ours = opponent(seen[lanes, AGENT], ((lane, AGENT) for lane in lanes))
        actions = np.empty((self.size, 2, ours.shape[1]))
        actions[lanes] = ours[:, None]
        # Where the twin's miner sees the same it does the same, even if it plays at random.
        differs = (seen[lanes, AGENT] != seen[lanes, TWIN]).any(axis=1) | opponent.keeps_states
        if len(apart := lanes[differs]) and self.cast.has_twin:
            actions[apart, TWIN] = opponent(seen[apart, TWIN], ((lane, TWIN) for lane in apart))
        return actions.reshape(2 * self.size, -1)

    def _ask_rival(self, who: int, lanes: np.ndarray) -> np.ndarray:
        miners = zip(lanes, self.lanes["builder"][lanes], strict=True)
        answers = self._opponents[who](self._seen[who][lanes, AGENT], miners)
        actions = np.empty((self.size, answers.shape[1]))
        actions[lanes] = answers
        return actions
