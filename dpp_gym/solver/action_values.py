"""What a miner's action is worth at one decision, by the solver's continuation values.

An action's *value* is its block's revenue plus the continuation value of the state that the block
leads to, less the same for the best block. Its *regret* is minus that. By the Bellman equation, the
regrets along any play add up to what that play falls short of the optimum, give or take luck.
"""

import weakref

import numpy as np
from numpy import ndarray

from dpp_gym.engine.batch import Batch
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import State
from dpp_gym.engine.observation import ObservationLayout
from dpp_gym.engine.trying import PRICE, Tryout
from dpp_gym.players.spaces import ActionReader, spelt_out
from dpp_gym.solver.answers import Estimate, Solved, Unsolved, for_any_play
from dpp_gym.solver.solve import solve_game


class Valuer:
    """Values actions at the decisions for which some lanes of a batch wait. No lane changes."""

    def __init__(self, game: Game, optimum: Solved, state: State) -> None:
        """`state` is the batch's, and `game` has the kind of actions that are to be valued."""
        # A myopic miner has no planner: what follows its block is worth nothing to it.
        model = optimum.model if isinstance(optimum, Estimate) else None
        self._planner = model.planner if model else None
        self._solvers_agent = self._planner or optimum.agent
        its_game = game.played_by(self._solvers_agent.actions)
        self._shown, self._reader = ObservationLayout(its_game), ActionReader(its_game, 1)
        self._own, self._solvers = Tryout(state, game), Tryout(state, its_game)

    def values(self, lanes: ndarray, actions: ndarray) -> ndarray:
        """[lane, action], for `actions` that are [lane, action, part] in the engine's form."""
        seen = self._shown.with_settings(self._solvers.observations(lanes))
        best = self._reader.many(self._solvers_agent.predict(seen)[0], len(lanes))
        own = self._totals(self._own, lanes, seen, actions)
        solvers = self._totals(self._solvers, lanes, seen, best[:, None])
        # The solver's agent sees rounded bids, so another action can be a hair better.
        return own - np.maximum(solvers, own.max(axis=1, keepdims=True))

    def totals(self, lanes: ndarray, seen: ndarray, actions: ndarray) -> ndarray:
        """As `values`, up to a constant for each lane, which spares the search for the best block.

        `seen` may be the lanes' observations for a menu, if the miner knows no turns and no sizes.
        """
        return self._totals(self._own, lanes, seen, actions)

    def _totals(self, tryout: Tryout, lanes: ndarray, seen: ndarray, actions: ndarray) -> ndarray:
        shape = actions.shape[:2]
        revenues, after = tryout.outcomes(lanes.repeat(shape[1]), np.concatenate(actions))
        if not self._planner:
            return revenues.reshape(shape)
        # Where the update rule fails, playing the action raises the error that explains why.
        fails = np.isnan(after[:, PRICE]).reshape(shape)
        later = self._planner.continuation_values(seen, np.nan_to_num(after).reshape(*shape, -1))
        return np.where(fails, -np.inf, revenues.reshape(shape) + later)


_VALUERS = weakref.WeakKeyDictionary[Batch[Game], Valuer | Unsolved]()


def discrete_action_values(batch: Batch[Game]) -> ndarray:
    """[lane, `discrete` action]. The first call for a batch solves its game.

    A lane whose episode has ended takes no action, and has zeros.
    """
    if batch not in _VALUERS:
        answer = for_any_play(solve_game(game := batch.game.played_by("discrete"), seed=0))
        _VALUERS[batch] = (
            answer if isinstance(answer, Unsolved) else Valuer(game, answer, batch.state)
        )
    if isinstance(valuer := _VALUERS[batch], Unsolved):
        raise ValueError(f"action_values needs the solver, but {valuer.reason}")
    actions = spelt_out(batch.game)
    values = np.zeros((batch.size, len(actions)))
    for lane in np.flatnonzero(batch.running):
        values[lane] = valuer.values(np.array([lane]), actions[None])
    return values
