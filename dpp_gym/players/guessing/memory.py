"""Whether an agent remembers anything from one turn to the next."""

import contextlib
from typing import Any

import numpy as np

from dpp_gym.engine.arrays import Cast
from dpp_gym.engine.batch import NO_ACTIONS, Batch
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import NOBODY
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.players.agents import Agent, Memory
from dpp_gym.players.asking import Asker, Responder
from dpp_gym.players.guessing.snapshots import Snapshot
from dpp_gym.players.spaces import ActionReader, detached

_MOST_STEPS = 1000
_MOST_PRICES, _MOST_BIDS, _OBJECTS_TO_LOOK_AT = 500, 2_000_000, 500_000
_WIDEST = 4  # The prices lie close near the honest one, and reach a thousand times further.


def snapshot_of(agent: Agent) -> Snapshot:
    """What it takes into an episode. Compared before and after play, that shows memory which is
    written too seldom to be seen otherwise, or which outlasts a reset.
    """
    asker = Asker(agent, None)
    asker.seed(0)
    asker.begin()
    return Snapshot(agent.own_objects)


def shows_memory_as_opponent(respond: Responder, observations: np.ndarray) -> bool:
    asker, agent = respond.asker, respond.asker.agent
    asker.begin()
    respond(observations[:1])
    before = Snapshot(agent.own_objects)
    respond(observations[-1:])
    changes = before.holds_iterator or before.differs_from(Snapshot(agent.own_objects))
    return bool(agent.reset or asker.has_state or changes)


def memory_at_any_price(agent: Agent, game: Game, watched: Agent) -> Memory:
    """What shows in `watched` while the agent is asked at prices that usual play never meets.

    A trigger writes its memory only there, and one that forgives soon wipes it again.
    """
    prices = int(np.clip(_OBJECTS_TO_LOOK_AT // len(snapshot_of(watched).objects), 8, _MOST_PRICES))
    batch = Batch(
        game,
        min(prices, max(8, _MOST_BIDS // game.most_pending)),
        Cast(shares=(1.0,), has_twin=True),
    )
    batch.seed(lane_keys(0, Use.VALIDATION, batch.size))
    batch.begin()
    spread = np.sinh(np.linspace(-_WIDEST, _WIDEST, batch.size)) / _WIDEST
    batch.prices[:] = batch.twin_prices[:] = game.reference_price * np.exp(spread)
    batch.answer(NOBODY, NO_ACTIONS)
    asker = Responder(agent, game, 0).asker
    with contextlib.suppress(ValueError):  # The first call may set things up.
        asker.one(batch.observations[batch.size // 2].copy())
    before, shown = Snapshot(watched.own_objects), Memory.NONE
    for seen in batch.observations:
        with contextlib.suppress(ValueError):  # Play will say so, if it ever gets there.
            asker.one(seen.copy())
        if before.differs_from(Snapshot(watched.own_objects)):
            return Memory.OWN
        shown = Memory.STATE if asker.has_state else shown
    return shown


def reseed(copy: Agent, original: Agent, generator: np.random.Generator) -> None:
    """Give the copy's own random generators new states, or all copies would draw alike."""
    shared = set(map(id, Snapshot(original.own_objects).dice))
    for dice in Snapshot(copy.own_objects).dice:
        if id(dice) in shared:
            continue
        seed = int(generator.integers(2**32))
        if isinstance(dice, np.random.Generator):
            dice.bit_generator.state = type(dice.bit_generator)(seed).state
        else:
            dice.seed(seed)


def memory_shown(agent: Agent, env: Any) -> Memory:
    asker = env.asker()
    asker.seed(0)
    asker.begin()
    observation, running = env.begin(lane_keys(0, Use.VALIDATION, 1), 0), True
    seen, answers, memory = [], [], Memory.NONE  # type: ignore[var-annotated]
    while running and len(seen) < _MOST_STEPS:
        seen.append(np.array(observation))
        action = asker.one(observation)
        answers.append(np.array(detached(action)))
        observation, running = env.advance(action)
        # The first call may set things up. Later looks thin out, because each has its cost.
        if len(seen) == 1:
            own, state = Snapshot(agent.own_objects), Snapshot(asker.state)
            if agent.reset or own.holds_iterator:
                return Memory.OWN
        elif len(seen).bit_count() == 1 or not running:
            if own.differs_from(Snapshot(agent.own_objects)):
                return Memory.OWN
            memory = Memory.STATE if state.differs_from(Snapshot(asker.state)) else memory
    if agent.is_wrapped or agent.takes_seed or _repeats(agent, env.batch.game, seen, answers):
        return memory
    return Memory.OWN


def _repeats(agent: Agent, game: Game, seen: list[Any], answers: list[Any]) -> bool:
    """Whether it answers that episode the same way with another one beside it."""
    respond = Responder(agent, game, 0)
    again = [respond(np.array(pair))[1].copy() for pair in zip(seen[::-1], seen, strict=True)]
    # A network rounds a batch differently from a single row.
    reader = ActionReader(game, 1)
    return np.allclose(again, [reader.one(each)[0].copy() for each in answers], atol=1e-4)
