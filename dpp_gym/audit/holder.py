"""The challenger that holds a price, which is found in play alone and never sees the solver.

A learner or a menu search climbs the peak of gain that is nearest to honest play. A holder names a
target price, however far away, and so crosses the valleys between the peaks.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy import ndarray

from dpp_gym.audit import budget
from dpp_gym.audit.budget import Race
from dpp_gym.audit.racing import race, shortened
from dpp_gym.engine.batch import Batch, Metering
from dpp_gym.engine.game import Game
from dpp_gym.engine.observation import ObservationLayout, Part
from dpp_gym.engine.setup import LOWEST_PRICE
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.planning.planning_miner import levels_in, levels_of
from dpp_gym.planning.target_prices import Holder, Target, Targets, situations_of
from dpp_gym.players.agents import Agent
from dpp_gym.players.finding import HOLDER
from dpp_gym.players.rollout import Watcher, in_batches, lanes_at_once, roll_out
from dpp_gym.report import steps

# The first target prices come from three lists, each with its likelier entries first.
_MULTIPLES = (0.9, 1.1, 0.7, 1.4, 0.97, 1.03, 0.3, 0.01)  # Multiples of the honest price
_TAILS = (0.5, 0.2, 0.05, 0.7, 0.35, 0.1, 0.02, 0.005, 0.9)  # The part of the values that is above
_SHARED_VALUES = 10  # How many of the values that many bidders share
_JUST_UNDER = 1 - 1e-6  # A target lies this close under a shared value.
# Penalty weights are these numbers over alpha, because a slow price takes more bids to move.
_FIRST_WEIGHTS, _FINER_WEIGHTS = (0.003, 0.03, 0.3, 3.0), (0.01, 0.1, 1.0)
# Each round of refinement tries prices that far apart. The round without a number tries weights.
_ROUNDS = (0.1, None, 0.04, 0.015)
_POLISHES = (1, 0.6, 0.75, 0.87, 1.15, 1.35, 1.65)  # Factors for a target's penalty weights
_MARGINS = (0.005, 0.01, 0.02, 0.04, 0.06, 0.1, 0.15, 0.25, 0.4, 0.7, 1.5)  # Of a `Dropper`


def why_no_holder(game: Game) -> str | None:
    mechanism = game.mechanism
    if not mechanism.posts_price or mechanism.next_price is None:
        return f"{mechanism.name} has no posted price that moves"
    if game.player.myopic:
        return "only a far-sighted miner or a repeat-bidder moves later prices"
    if not (game.player.is_miner or "underbid" in game.player.allow):
        return "a bidder holds the price down by dropping bids, which needs underbid in allow"
    return None


def require_holder(game: Game) -> None:
    if reason := why_no_holder(game):
        raise ValueError(f"agent {HOLDER!r} cannot play here: {reason}")


@steps.step("searching for a holder")
def best_targets(game: Game) -> Targets:
    """The best targets that a short search finds. They do not depend on the game's seed."""
    return _Search(game).best_targets()


@steps.step("refining the holder")
def polished(game: Game, targets: Targets) -> Targets:
    """The targets with finer penalty weights than it takes to show that a gain exists."""
    return _Search(game).polished(targets)


def holder_for(game: Game, targets: Targets | None = None) -> Agent:
    require_holder(game)
    if not game.player.is_miner:
        return Agent(HOLDER, _Search(game).best_dropper(), game.player.role, "raw", is_ours=True)
    return Agent(
        HOLDER, Holder(game, [targets or best_targets(game)]), "miner", "raw", is_ours=True
    )


class Dropper:
    """A repeat bidder who drops each bid whose value is within `margin` of the price."""

    def __init__(self, margin: Any, values: slice) -> None:
        """`values` is where an observation shows the bidder's values over the price."""
        self.margin, self._values = margin, values

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[ndarray, None]:
        ratios = np.asarray(observation)[..., self._values]
        return -((ratios >= 1) & (ratios < 1 + self.margin)).astype(np.float32), None


class _PriceLog(Watcher):
    """The price and the level of demand in each lane, at each of the miner's turns."""

    def __init__(self, game: Game) -> None:
        self._game, self._shown = game, ObservationLayout(game)
        self.rows: list[tuple[ndarray, ndarray]] = []

    def before_step(self, batch: Batch, first: int, actions: ndarray) -> None:
        levels = levels_in(self._game, self._shown, batch.observations)
        self.rows.append((batch.prices.copy(), levels))


class _Search:
    def __init__(self, game: Game) -> None:
        self._game = shortened(game, "raw")
        self._horizon, self._burn_in = game.horizon, game.window.burn_in
        if game.settings.initial_price is None:  # A holder soon reaches its target.
            self._burn_in //= 4
        self._seeds = map(int, lane_keys(0, Use.HOLDING, 64))

    def best_dropper(self) -> Dropper:
        values = ObservationLayout(self._game)[Part.VALUES]

        def policy(margins: Sequence[float], who: ndarray) -> Callable:
            return lambda seen: Dropper(np.array(margins)[who, None], values).predict(seen)[0]

        return Dropper(self._winner(_MARGINS, policy, Race.FIND_HOLDER)[0], values)

    def best_targets(self) -> Targets:
        """Race targets that lie far apart. If the winner pays, refine it for each situation."""
        best, pays = self._winner(self._first_entrants(), self._policy, Race.FIND_HOLDER)
        races = list(itertools.product(_ROUNDS if pays else (), range(len(best))))
        for spread, situation in steps.counted(races):
            target = best[situation]
            near = self._other_prices(target, spread) if spread else self._other_weights(target)
            best = self._best_at(situation, best, near, Race.REFINE_HOLDER)
        return best

    def polished(self, best: Targets) -> Targets:
        for situation, (price, below, above) in enumerate(steps.counted(best)):
            near = [Target(price, factor * below, factor * above) for factor in _POLISHES]
            best = self._best_at(situation, best, near, Race.POLISH_HOLDER)
        return best

    def _best_at(self, situation: int, targets: Targets, near: list[Target], kind: Race) -> Targets:
        entrants = [
            (*targets[:situation], each, *targets[situation + 1 :]) for each in dict.fromkeys(near)
        ]
        return self._winner(entrants, self._policy, kind)[0]

    def _policy(self, entrants: Sequence[Targets], who: ndarray) -> Callable:
        return functools.partial(Holder(self._game, entrants).act_as, who)

    def _first_entrants(self) -> list[Targets]:
        """The likelier entrants come first, because a costly game races only the first few."""
        game = self._game
        honest = np.resize(self._honest_prices(), situations_of(game).size)
        fixed = [self._shared_values, [game.market.values.at(tail) for tail in _TAILS]]
        kinds = [[np.full_like(honest, price) for price in prices if price] for prices in fixed]
        kinds.append([multiple * honest for multiple in _MULTIPLES])
        targets = [
            each for rank in itertools.zip_longest(*kinds) for each in rank if each is not None
        ]
        return [
            tuple(Target(price, weight, weight) for price in prices)
            for prices, weight in itertools.product(targets, np.divide(_FIRST_WEIGHTS, game.alpha))
        ]

    def _other_prices(self, target: Target, spread: float) -> list[Target]:
        prices = [target.price * (1 + spread) ** step for step in (0, -1, 1, -2, 2)]
        shared = [value for value in self._shared_values if prices[3] < value < prices[4]]
        return [target._replace(price=price) for price in prices + shared[:4]]

    def _other_weights(self, target: Target) -> list[Target]:
        weights = np.divide(_FIRST_WEIGHTS + _FINER_WEIGHTS, self._game.alpha)
        sides = ("weight_below", "weight_above")
        return [
            target,
            *(target._replace(**{side: weight}) for weight in weights for side in sides),
        ]

    @functools.cached_property
    def _shared_values(self) -> list[float]:
        """Prices just under the values that many bidders share, the most lucrative first."""
        game, values = self._game, self._game.market.values
        bidders = levels_of(game).mean()
        atoms = values.atoms(4 * _SHARED_VALUES, LOWEST_PRICE * values.typical, np.inf).tolist()
        atoms.sort(key=lambda value: -value * min(game.slots, bidders * values.tail(value)))
        return [value * _JUST_UNDER for value in atoms[:_SHARED_VALUES]]

    def _honest_prices(self) -> ndarray:
        """The median price of honest play at each level of demand."""
        game, log = self._game, _PriceLog(self._game)
        roll_out(game, lane_keys(next(self._seeds), Use.TRAINING, 2), None, Metering(), [log])
        prices, levels = np.array(log.rows).transpose(1, 0, 2)
        by_level = (prices[levels == level] for level in range(len(levels_of(game))))
        return np.array([np.median(each if len(each) else prices) for each in by_level])

    def _winner(self, entrants: Sequence[Any], policy: Callable, kind: Race) -> tuple[Any, bool]:
        """The best entrant, or the first if none changes anything, and whether it pays."""
        game = self._game
        cheaper_by = game.window.end / (self._burn_in + game.horizon)
        episodes = budget.for_race(game, kind, game.player.is_miner, cheaper_by)
        extras = functools.partial(self._extras, policy)
        left, extra = race(entrants[: max(12, 2 * episodes)], extras, next(self._seeds), episodes)
        return (left[0], extra[0].sum() > 0) if left else (entrants[0], False)

    def _extras(self, policy: Callable, entrants: Sequence[Any], keys: ndarray) -> ndarray:
        """[entrant, episode]: the extra payoff in an episode of full length, burn-in included."""
        game, metering = self._game, Metering(self._burn_in)
        who, lane_key = np.arange(len(entrants)).repeat(len(keys)), np.tile(keys, len(entrants))
        extra = np.zeros(len(who))
        for lanes in in_batches(len(who), lanes_at_once(game)):
            totals = roll_out(game, lane_key[lanes], policy(entrants, who[lanes]), metering)
            counted = totals["payoff"] - totals["twin_payoff"]
            extra[lanes] = totals["burn_in_extra"] + self._horizon / game.horizon * counted
        return extra.reshape(len(entrants), -1)
