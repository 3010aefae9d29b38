"""The fee market as a Markov decision process, on one grid and one sample of bids.

- A period is one block, and a state is a level of demand and a point of the grid. A point is a
  price, and under a rule with memory also one or two numbers of that memory.
- With the chance `share` the block is the miner's. The miner then sees the pending bids and takes
  an action: any block that `allow` permits. Its reward is that block's revenue.
- Otherwise another miner builds the block, and the reward is 0.
- The update rule gives the next price and memory, which are split among the points around them.
  The level of demand moves on its own.

So with W(level, q) for the continuation value of the next point q, the Bellman equation is

    V(level, point) = share * E[max over blocks of revenue + W(level, next point)]
                      + (1 - share) * E[W(level, next point after the others' block)],
    W(level, q)     = discount * sum over next levels of their chance * V(next level, q),

where E is the mean over the sampled pools of pending bids.

Gains are over the *honest step*. For a miner in a profile, that is the step in which it keeps to
the profile, so that its gain is its regret.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy import ndarray

from dpp_gym.engine import streams
from dpp_gym.engine.game import Game
from dpp_gym.players.agents import Agent
from dpp_gym.players.lineups import Lineup, lineup_of
from dpp_gym.players.opponents import OpponentPolicy, opponent_in, seated_policy
from dpp_gym.solver import markov
from dpp_gym.solver.grid import Grid
from dpp_gym.solver.mdp import Step, mixture
from dpp_gym.solver.one_block import own_block
from dpp_gym.solver.opponents import blocks_of, faces_opponents
from dpp_gym.solver.samples import Sample, corrected, pools_for
from dpp_gym.theory.pools import DEVIATIONS

ByLevel = Sequence[Step]
"""For each level of demand, a step whose states are the points alone."""


@dataclass(frozen=True)
class Approximation:
    """How a game is made finite, and how its blocks are searched."""

    grid: Grid
    pools: int
    """About how many pools of bids are sampled at each price."""
    key: streams.Key
    """The source of the sample's random numbers."""
    is_monotone: bool
    """One more bid never lowers the next price, so the search over blocks can prune more."""
    relaxed: bool = False
    """Allow more blocks than are feasible, for an upper bound. See `size_search`."""
    deviations: float = DEVIATIONS
    """How many standard deviations from their mean the sampled counts of bids reach."""


class FeeMarket:
    """An `mdp.Model`. Its states are the pairs [level, point], flattened."""

    def __init__(
        self,
        game: Game,
        approximation: Approximation,
        samples: Sequence[Sample],
        switching: ndarray,
    ) -> None:
        """`samples` has one for each level of demand, and `switching` is [level, next level]."""
        self.game, self.grid, self.switching = game, approximation.grid, switching
        self.shape = len(samples), len(self.grid)
        start = np.zeros(self.shape)
        start[:, self.grid.start] = 1 / len(samples)
        self.start = start.ravel()
        self._approximation, self._samples = approximation, samples
        self._honest_blocks: ByLevel = ()
        self._seated_blocks: dict[Agent, ByLevel] = {}

    @classmethod
    def steady(cls, game: Game, approximation: Approximation) -> Self:
        """The model of a game whose demand follows no schedule."""
        demand, prices, samples = game.market.demand, approximation.grid.axes.prices, []
        for level in range(len(demand.levels)):
            key = np.uint64(streams.child(approximation.key, level))
            pools = pools_for(
                game, level, prices, approximation.pools, key, approximation.deviations
            )
            samples.append(corrected(game, level, pools, prices))
        switching = np.where(np.eye(len(samples)), 1 - demand.switch, demand.switch)
        return cls(game, approximation, samples, switching)

    def honest_step(self) -> Step:
        lineup = lineup_of(self.game)
        return self.step_with(self._blocks_of(lineup.own) if lineup else self.honest_blocks())

    def greedy_step(self, values: ndarray, discount: float) -> Step:
        return self.step_with(self.best_blocks(self.continuation_of(values, discount)))

    def continuation_of(self, values: ndarray, discount: float) -> ndarray:
        """[level, next point]: W of the Bellman equation, from V."""
        return discount * self.switching @ values.reshape(self.shape)

    def best_blocks(self, continuation: ndarray) -> ByLevel:
        """The steps of the miner's own block, where the miner is greedy for `continuation`."""
        is_monotone, relaxed = self._approximation.is_monotone, self._approximation.relaxed
        both = [
            own_block(self.game, self.grid, sample, row, is_monotone, relaxed)
            for sample, row in zip(self._samples, continuation, strict=True)
        ]
        self._honest_blocks, best = zip(*both, strict=True)
        return best

    def honest_blocks(self) -> ByLevel:
        """The steps of the miner's own block, where the miner is honest."""
        if not self._honest_blocks:  # Any search for the best blocks builds the honest ones too.
            self.best_blocks(np.zeros(self.shape))
        return self._honest_blocks

    def blocks_played_by(self, policy: OpponentPolicy) -> ByLevel:
        """The steps of the miner's own block, where the miner plays that policy."""
        return [blocks_of(policy, self.game, self.grid, sample) for sample in self._samples]

    def _blocks_of(self, seated: Agent) -> ByLevel:
        if seated not in self._seated_blocks:
            self._seated_blocks[seated] = self.blocks_played_by(seated_policy(seated, self.game))
        return self._seated_blocks[seated]

    @functools.cached_property
    def others_blocks(self) -> ByLevel:
        """The steps of a block that another miner builds: honestly, or as `other_miners` do."""
        if lineup := lineup_of(self.game):
            blocks = self._blocks_of_rivals(lineup)
        elif faces_opponents(self.game):
            blocks = self.blocks_played_by(opponent_in(self.game, "other_miners"))
        else:
            blocks = self.honest_blocks()
        return [Step(step.transitions, np.zeros(len(self.grid))) for step in blocks]

    def _blocks_of_rivals(self, lineup: Lineup) -> ByLevel:
        """Each rival has the miner's own share, and the rest of the other miners is honest."""
        a_seat = self.game.share / (1 - self.game.share)
        blocks = [self.honest_blocks(), *map(self._blocks_of, lineup.rivals)]
        chances = [a_seat * seats for seats in lineup.rivals.values()]
        chances.insert(0, max(0.0, 1 - sum(chances)))
        return [mixture(steps, chances) for steps in zip(*blocks, strict=True)]

    def step_with(self, own_blocks: ByLevel) -> Step:
        """The step of a block that is the miner's with the chance `share`, and else another's."""
        share, mixed = self.game.share, []
        for own, others in zip(own_blocks, self.others_blocks, strict=True):
            transitions = others.transitions + share * (own.transitions - others.transitions)
            mixed.append(Step(transitions, share * own.rewards))
        return self.with_demand(mixed)

    def with_demand(self, by_level: ByLevel) -> Step:
        """The step over whole states, in which demand moves as well."""
        transitions = markov.with_switching(self.switching, [each.transitions for each in by_level])
        return Step(transitions, np.concatenate([step.rewards for step in by_level]))
