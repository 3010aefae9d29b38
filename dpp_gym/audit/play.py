"""Playing independent episodes of an agent beside its honest twin."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from dpp_gym.audit.decisions import Decisions, Recorder
from dpp_gym.audit.trace import Trace
from dpp_gym.engine.batch import Batch
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import AGENT, TWIN
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.envs.single import env_of
from dpp_gym.inputs import plugins
from dpp_gym.players import guessing
from dpp_gym.players.agents import Agent, Memory
from dpp_gym.players.asking import Asker, Responder, misplay
from dpp_gym.players.spaces import WrongShape
from dpp_gym.players.stand_ins import new_batch
from dpp_gym.solver.threads import one_blas_thread

_BIDS_AT_ONCE = 2_000_000
_ENVS_AT_ONCE = 64
_TOTALS = [
    *("decisions", "payoff", "twin_payoff", "chances", "deviations", "outcomes"),
    *("tapered_decisions", "tapered_payoff", "tapered_twin_payoff", "burn_in_extra"),
]
_OF_THE_MEASURE = {"twin_payoff": "payoff", "tapered_twin_payoff": "tapered_payoff"}
Watchers = Sequence[Recorder | Trace]


@dataclass(frozen=True)
class Played:
    episodes: np.ndarray
    """A `Lane` record for each episode. With `against`, that agent's totals are the twin's."""
    beside_honest: np.ndarray
    """The same, always with the honest twin's."""
    decisions: Decisions | None = None
    trace: Trace | None = None


def examined(agent: Agent, game: Game) -> Agent:
    """A user's agent must go through this before it is played."""
    if agent.is_ours:
        return agent
    return guessing.examined(agent, AgentsEnv(game, agent))


def lanes_at_once(game: Game) -> int:
    return max(1, _BIDS_AT_ONCE // (game.most_pending + game.slots))


def play(
    game: Game,
    agent: Agent,
    seed: int,
    episodes: int,
    *,
    use: Use = Use.AUDIT,
    made_honest: Iterable[str] = (),
    in_detail: bool = False,
    traced: int = 0,
    skipping: int = 0,
) -> Played:
    """Play to the end of every episode. The same seed and use give every agent the same draws.

    `in_detail` adds the decisions, the totals behind `harm`, and a trace of `traced` episodes.
    `skipping` leaves out that many episodes first, such as those that have been played.
    """
    keys, burn_in = lane_keys(seed, use, skipping + episodes)[skipping:], agent.burn_in(game)
    totals_all = in_detail and not game.myopic
    recorder, trace = Recorder(game), Trace(game, burn_in, traced) if in_detail else None
    watchers: Watchers = [recorder, trace] if trace else []
    own = _episodes(game, agent, keys, (burn_in, made_honest, totals_all), watchers)
    if not (rival := game.against):
        return Played(own, own, recorder.decisions(), trace)

    its_game = rival.as_rival(game)
    its_trace = [Trace(its_game, burn_in, traced)] if trace else []
    its = _episodes(its_game, rival, keys, (burn_in, (), totals_all), its_trace)
    if trace:
        trace.measure_against(*its_trace)
    if (own["decisions"] != its["decisions"]).any():
        raise misplay(agent, game.role, f"wrappers give it other turns than {rival.name!r} has")
    measured = own.copy()
    measured[list(_OF_THE_MEASURE)] = its[list(_OF_THE_MEASURE.values())]
    measured["burn_in_extra"] -= its["burn_in_extra"]
    measured["outcomes"][:, TWIN] = its["outcomes"][:, AGENT]
    return Played(measured, own, recorder.decisions(), trace)


def _episodes(
    game: Game, agent: Agent, keys: np.ndarray, measured: tuple, watchers: Watchers
) -> np.ndarray:
    episodes = len(keys)
    if agent.is_wrapped or agent.memory == Memory.OWN:
        # A model keeps nothing between calls, so it can answer for several environments at once.
        count = _ENVS_AT_ONCE if agent.model and not (agent.wrappers or agent.takes_masks) else 1
        envs = [AgentsEnv(game, agent, watchers) for _ in range(min(count, episodes))]
        for env in envs:
            env.batch.measure(*measured)
        records = list(_plainly(envs, agent, keys))
        if len({(lanes["key"][0], lanes["episode"][0]) for lanes in records}) < episodes:
            raise misplay(agent, game.role, "a wrapper fixes the seed, so episodes repeat")
    else:
        records, at_once = [], lanes_at_once(game)
        for first in range(0, episodes, at_once):
            own_keys = keys[first : first + at_once]
            batch = new_batch(game, len(own_keys))
            batch.measure(*measured)
            with one_blas_thread():
                records.append(_side_by_side(batch, agent, own_keys, watchers, first))
    return np.concatenate(records, dtype=records[0].dtype)


def _side_by_side(
    batch: Batch, agent: Agent, keys: np.ndarray, watchers: Watchers, first: int
) -> np.ndarray:
    for trace in _traces(watchers):
        trace.attach(batch, first)
    batch.seed(keys)
    batch.reset()
    respond = Responder(agent, batch.game, int(keys[0] % 2**32))
    while batch.running.any():
        actions = respond(batch.observations)
        wanting = [each for each in watchers if each.wants(batch, first)]
        with _watched(wanting, batch, first, actions):
            batch.step(actions)
    return batch.lanes


def _traces(watchers: Watchers) -> list[Trace]:
    return [each for each in watchers if isinstance(each, Trace)]


def _watched(watchers: Watchers, batch: Batch, first: int, actions: np.ndarray) -> ExitStack:
    stack = ExitStack()
    for watcher in watchers:
        stack.enter_context(watcher.watching(batch, first, actions))
    return stack


class AgentsEnv(gymnasium.Wrapper):
    """The public environment, watched from beneath the agent's wrappers, which make `outer`."""

    def __init__(self, game: Game, agent: Agent, watchers: Watchers = ()) -> None:
        super().__init__(env := env_of(game))
        self.batch, self._reader = env.core.batch, env.core.reader
        self._agent, self._watchers, self._episode = agent, watchers, 0
        try:
            self.outer = agent.wrap(self)
        except Exception as error:
            message = f"the wrappers of agent {agent.name!r} raised {plugins.describe(error)}"
            raise ValueError(message) from error

    def asker(self) -> Asker:
        masks = self.outer.get_wrapper_attr("action_masks")
        return Asker(self._agent.in_game(self.batch.game), self.outer.action_space.shape, masks)

    def begin(self, keys: np.ndarray, episode: int) -> Any:
        self._episode = episode
        self.np_random = np.random.default_rng(keys[episode])  # for wrappers that draw from it
        self.batch.seed(keys[episode : episode + 1])
        for trace in (traces := _traces(self._watchers)):
            trace.attach(self.batch, episode)
        observation = self._outside(self.outer.reset)[0]
        if self.batch.lanes["decisions"][0]:  # A wrapper's steps in `reset` are not the agent's.
            self.batch.lanes[_TOTALS] = 0
            for trace in traces:
                trace.forget(episode)
        return observation

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> Any:
        """The audit's settings hold, whatever options a wrapper passes."""
        return self.env.reset(seed=seed)

    def advance(self, action: Any) -> tuple[Any, bool]:
        """The next observation, and whether the episode goes on."""
        observation, _, terminated, truncated, _ = self._outside(self.outer.step, action)
        return observation, not (terminated or truncated)

    def step(self, action: Any) -> Any:
        wanting = [each for each in self._watchers if each.wants(self.batch, self._episode)]
        if not wanting:
            return self.env.step(action)
        with _watched(wanting, self.batch, self._episode, self._reader.one(action)):
            return self.env.step(action)

    def _outside(self, function: Any, *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            is_refusal = self.outer is self or isinstance(error, WrongShape)
            cause = error if is_refusal else plugins.describe(error)
            raise misplay(self._agent, self.batch.game.role, cause) from error


def _plainly(envs: list[AgentsEnv], agent: Agent, keys: np.ndarray) -> Iterator[np.ndarray]:
    """Episode after episode, as a user's own loop would."""
    space, asker = envs[0].outer.observation_space, envs[0].asker()
    asker.seed(int(keys[0] % 2**32))
    for first in range(0, len(keys), len(envs)):
        group = envs[: len(keys) - first]
        asker.begin()
        seen = [env.begin(keys, first + number) for number, env in enumerate(group)]
        running = [True] * len(group)
        while any(running):
            if len(envs) == 1:
                actions = [asker.one(seen[0])]
            else:
                empty: Any = create_empty_array(space, len(group))
                actions = asker.many(concatenate(space, seen, empty), len(group))
            for number, env in enumerate(group):
                if running[number]:
                    seen[number], running[number] = env.advance(actions[number])
        yield from (env.batch.lanes.copy() for env in group)
