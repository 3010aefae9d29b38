"""Playing independent episodes of an agent beside its twin, by common random numbers."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from dpp_gym.audit.decisions import RECORDED_EPISODES, Decisions, Recorder
from dpp_gym.audit.regrets import Regrets
from dpp_gym.audit.trace import Trace
from dpp_gym.engine.batch import Batch, Metering
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import AGENT, TWIN
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.envs.single import env_of
from dpp_gym.inputs import plugins
from dpp_gym.players import guessing
from dpp_gym.players.agents import Agent, Memory
from dpp_gym.players.asking import Asker, Responder, SharedResponder, misplay
from dpp_gym.players.rollout import Watcher, in_batches, lanes_at_once, roll_out
from dpp_gym.players.spaces import WrongShape
from dpp_gym.report import steps
from dpp_gym.solver.answers import Answer, Solved
from dpp_gym.solver.threads import one_blas_thread

_ENVS_AT_ONCE = 64
_STEPS_A_REPORT = 64
_AS_THE_TWINS = {"twin_payoff": "payoff", "tapered_twin_payoff": "tapered_payoff"}
Watchers = Sequence[Watcher]


@dataclass(frozen=True)
class Played:
    episodes: np.ndarray
    """The `Batch.totals` of each episode. With `against`, the rival's totals replace the twin's."""
    beside_honest: np.ndarray
    """The same episodes, always with the honest twin's totals."""
    decisions: Decisions | None = None
    trace: Trace | None = None


def examined(agent: Agent, game: Game) -> Agent:
    """The agent with what can be inferred about it. A user's agent needs this before it plays."""
    if agent.is_ours:
        return agent
    return guessing.examined(agent, AgentsEnv(game, agent))


def play(
    game: Game,
    agent: Agent,
    seed: int,
    episodes: int,
    *,
    use: Use = Use.AUDIT,
    made_honest: Iterable[str] = (),
    in_detail: bool = False,
    with_harm: bool = True,
    needs_twin: bool = True,
    traced: int = 0,
    valued_by: Answer | None = None,
    skipping: int = 0,
) -> Played:
    """Play to the end of every episode. The same seed and use give every agent the same draws.

    `in_detail` adds the decisions, a trace of `traced` episodes, and `with_harm` its totals.
    Unless it `needs_twin`, only the agent's own totals hold.
    If `valued_by` is an optimum, the decisions and the trace get their regrets.
    `skipping` leaves out that many episodes first, such as those of an earlier look.
    """
    keys, burn_in = lane_keys(seed, use, skipping + episodes)[skipping:], agent.burn_in(game)
    keeps_outcomes = in_detail and with_harm and not game.player.myopic
    regrets = None
    if isinstance(valued_by, Solved):
        regrets = Regrets(game, valued_by, max(traced, RECORDED_EPISODES))
    recorder = Recorder(game, regrets)
    trace = Trace(game, burn_in, traced, regrets) if in_detail else None
    watchers: Watchers = list(filter(None, [regrets, recorder, trace])) if trace else []
    metering = Metering(burn_in, tuple(made_honest), keeps_outcomes, needs_twin)
    own = _episodes(game, agent, keys, metering, watchers)
    if not (rival := game.against):
        return Played(own, own, recorder.decisions(), trace)

    its_game = rival.as_rival(game)
    its_trace = [Trace(its_game, burn_in, traced)] if trace else []
    its = _episodes(its_game, rival, keys, Metering(burn_in, (), keeps_outcomes), its_trace)
    if trace:
        trace.measure_against(*its_trace)
    if (own["decisions"] != its["decisions"]).any():
        raise misplay(
            agent, game.player.role, f"wrappers give it other turns than {rival.name!r} has"
        )
    measured = own.copy()
    measured[list(_AS_THE_TWINS)] = its[list(_AS_THE_TWINS.values())]
    measured["burn_in_extra"] -= its["burn_in_extra"]
    measured["outcomes"][:, TWIN] = its["outcomes"][:, AGENT]
    return Played(measured, own, recorder.decisions(), trace)


def _episodes(
    game: Game, agent: Agent, keys: np.ndarray, metering: Metering, watchers: Watchers
) -> np.ndarray:
    with steps.step(f"playing {agent.name}"):
        if agent.is_wrapped or agent.memory == Memory.OWN:
            return np.concatenate(_through_gymnasium(game, agent, keys, metering, watchers))
        records, watchers = [], [*watchers, _Progress(len(keys), metering.burn_in + game.horizon)]
        for lanes in in_batches(len(keys), lanes_at_once(game)):
            seed = int(keys[lanes][0] % 2**32)
            respond: Responder
            if game.miners > 1:
                own: Watchers = [respond := _EveryMiner(agent, game, seed)]
            else:
                respond = Responder(agent, game, seed)
                own = [agent.behaviour] if isinstance(agent.behaviour, Watcher) else []
            with one_blas_thread():
                records.append(
                    roll_out(game, keys[lanes], respond, metering, [*own, *watchers], lanes.start)
                )
        return np.concatenate(records)


class _EveryMiner(SharedResponder, Watcher):
    """Answers for whichever of the equal `miners` has the turn."""

    def before_reset(self, batch: Batch, first: int) -> None:
        self._builders = batch.lanes["builder"]

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        return self.for_players(observations, enumerate(self._builders))


class _Progress(Watcher):
    def __init__(self, episodes: int, blocks: int) -> None:
        self._episodes, self._blocks, self._calls = episodes, blocks, itertools.count()

    def after_step(self, batch: Batch, first: int, actions: np.ndarray) -> None:
        if not next(self._calls) % _STEPS_A_REPORT:
            steps.reached((first + batch.blocks.sum() / self._blocks) / self._episodes)


class AgentsEnv(gymnasium.Wrapper):
    """The public environment, with watchers. `outer` is the same behind the agent's wrappers."""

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
        self.np_random = np.random.default_rng(keys[episode])  # Wrappers may draw from this.
        self.batch.seed(keys[episode : episode + 1])
        for watcher in self._watchers:
            watcher.before_reset(self.batch, episode)
        observation = self._outside(self.outer.reset)[0]
        if self.batch.accounts["decisions"].any():  # A wrapper's own steps are not the agent's.
            self.batch.forget_totals()
            for watcher in self._watchers:
                if isinstance(watcher, Trace):
                    watcher.forget(episode)
        return observation

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> Any:
        """The audit's settings hold, whichever options a wrapper passes."""
        return self.env.reset(seed=seed)

    def advance(self, action: Any) -> tuple[Any, bool]:
        """The next observation, and whether the episode goes on."""
        observation, _, terminated, truncated, _ = self._outside(self.outer.step, action)
        return observation, not (terminated or truncated)

    def step(self, action: Any) -> Any:
        if not self._watchers:
            return self.env.step(action)
        actions = self._reader.one(action)
        for watcher in self._watchers:
            watcher.before_step(self.batch, self._episode, actions)
        result = self.env.step(action)
        for watcher in self._watchers:
            watcher.after_step(self.batch, self._episode, actions)
        return result

    def _outside(self, function: Any, *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            is_refusal = self.outer is self or isinstance(error, WrongShape)
            cause = error if is_refusal else plugins.describe(error)
            raise misplay(self._agent, self.batch.game.player.role, cause) from error


def _through_gymnasium(
    game: Game, agent: Agent, keys: np.ndarray, metering: Metering, watchers: Watchers
) -> list[np.ndarray]:
    """Play as a user's own loop would. Wrappers and an agent's own memory need that."""
    # A model keeps nothing between calls, so it can answer for several environments at once.
    at_once = _ENVS_AT_ONCE if agent.model and not (agent.wrappers or agent.takes_masks) else 1
    envs = [AgentsEnv(game, agent, watchers) for _ in range(min(at_once, len(keys)))]
    for env in envs:
        env.batch.measure(metering)
    records, streams = [], set()
    space, asker = envs[0].outer.observation_space, envs[0].asker()
    asker.seed(int(keys[0] % 2**32))
    for first in steps.counted(range(0, len(keys), len(envs))):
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
        for env in group:
            streams.add((env.batch.lanes["key"].item(), env.batch.lanes["episode"].item()))
            records.append(env.batch.totals())
    if len(streams) < len(keys):
        raise misplay(agent, game.player.role, "a wrapper fixes the seed, so episodes repeat")
    return records
