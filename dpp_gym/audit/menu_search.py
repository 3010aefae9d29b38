"""A quick search over the menu, for games that the solver does not cover.

A strategy is a short list of moves, each one menu choice in one range of one observation. Each
round races many possible moves on the same draws, and adds the winner if it clearly helps.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from dpp_gym.audit import budget
from dpp_gym.audit.decisions import feature_columns
from dpp_gym.audit.play import play
from dpp_gym.audit.racing import race
from dpp_gym.engine.batch import Batch, Metering
from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.menu import Bid, BidderSees, MinerSees, MinTip, kinds_of
from dpp_gym.players.agents import Agent
from dpp_gym.players.finding import baselines_for, find_agent
from dpp_gym.players.rollout import Watcher, in_batches, lanes_at_once, roll_out
from dpp_gym.report import steps
from dpp_gym.results import Search

_ROUNDS = 3
_QUANTILES = 0.5, 0.8, 0.2, 0.95, 0.05  # Where an observation's range is cut, coarse first
_TURN_FEATURES = 3  # Moves depend on at most this many entries about turns: the nearest.


class Move(NamedTuple):
    """Set `action[part]` to `choice` where `low <= observation[feature] < high`."""

    part: int
    choice: int
    feature: int = 0
    low: float = -np.inf
    high: float = np.inf


_NO_MOVE = Move(0, 0, high=-np.inf)


class MenuStrategy:
    """Honest play, changed by its moves. A later move overrides an earlier one."""

    def __init__(self, game: Game) -> None:
        self.is_miner, self.menus = (
            game.player.is_miner,
            game.menus if game.player.is_miner else [Bid],
        )
        self.moves: list[Move] = []
        self._names = dict(zip(feature_columns(game), _feature_names(game), strict=True))

    def actions(self, observations: ndarray) -> ndarray:
        actions = np.zeros((len(observations), len(self.menus)))
        for move in self.moves:
            _apply(move, observations, actions)
        return actions

    def predict(self, observation: ndarray) -> tuple[ndarray, None]:
        actions = self.actions(observation)
        return actions if self.is_miner else actions[:, 0], None

    def record(self, tried: int) -> Search:
        record: Search = {"tried": tried, "moves": []}
        for part, choice, feature, low, high in self.moves:
            bound = f">= {low:.4g}" if low > -np.inf else f"< {high:.4g}" if high < np.inf else ""
            menu = self.menus[part]
            where = f"{self._names[feature]} {bound}" if bound else None
            record["moves"].append({"play": f"{menu.__name__}.{menu(choice).name}", "where": where})
        return record


def _feature_names(game: Game) -> list[str]:
    if not game.player.is_miner:
        return [each.name for each in BidderSees]
    turns = [f"HAS_TURN_{ahead + 1}" for ahead in range(game.settings.lookahead)]
    run = ["RUN_LEFT"] if game.settings.run_length > 1 else []
    return [each.name for each in MinerSees] + run + turns


def _is_inside(move: Any, seen: ndarray) -> ndarray:
    return (move.low <= seen) & (seen < move.high)


def _apply(move: Any, observations: ndarray, actions: ndarray) -> None:
    """Change `actions` where the move applies. Its fields are numbers, or have one for each row."""
    rows = np.arange(len(actions))
    inside = _is_inside(move, observations[rows, move.feature])
    actions[rows, move.part] = np.where(inside, move.choice, actions[rows, move.part])


def tiny_tipper(game: Game) -> Agent:
    """Bids a hair more than the truth. The menu's smallest tip, 1%, can cost more than it wins."""
    action = np.full(game.settings.bids, 1e-6)
    return Agent("tiny-tip", lambda _: action, game.player.role, "raw", is_ours=True)


@steps.step("searching the menu")
def search_menu(game: Game, seed: int) -> tuple[MenuStrategy, int]:
    """The best strategy found in a `shortened` game, and how many were tried."""
    strategy, tried = MenuStrategy(game), 0
    episodes = budget.for_race(game, budget.Race.MENU_MOVES)
    ranges, choices = _ranges(game, seed), _choices(game)
    is_one_shot = game.player.myopic and game.player.role != "patient-bidder"
    if (
        not is_one_shot
    ):  # Where blocks are slow to play, there are fewer ranges and then fewer rounds.
        ranges = ranges[: max(3, episodes // 4 // len(choices))]
    least = len(choices) * (8 if is_one_shot else 2 * len(ranges))
    rounds = min(_ROUNDS, max(1, _ROUNDS * episodes // least))
    for round_seed in steps.counted(list(lane_keys(seed, Use.TRAINING, rounds))):
        moves = [
            Move._make(choice + where)
            for where, choice in itertools.product(ranges, choices)
            if choice[1] or strategy.moves
        ]
        tried += len(moves)
        compare = _tally if is_one_shot else _race
        moves, extra = compare(game, strategy, moves, int(round_seed), episodes)
        sure = extra.mean(axis=1) - 2 * extra.std(axis=1) / extra.shape[1] ** 0.5
        if not moves or sure.max() <= 0:
            break
        strategy.moves.append(moves[sure.argmax()])
    return strategy, tried


def _choices(game: Game) -> list[tuple[int, int]]:
    if not game.player.is_miner:
        return [(0, choice) for choice in Bid]
    return [
        (part, choice)
        for part, menu in enumerate(game.menus)
        for choice in menu
        if kinds_of(choice) & set(game.player.allow) and (menu is not MinTip or game.tip)
    ]


def _ranges(game: Game, seed: int) -> list[tuple[int, float, float]]:
    """The ranges in which a move may apply, as (feature, low, high), with the coarser ones first.

    The first range is everywhere. The others lie on either side of a cut through what honest play
    sees.
    """
    honest = find_agent(baselines_for(game)[0])
    episodes = budget.for_honest_observations(game)
    decisions = play(game, honest, seed, episodes, use=Use.TRAINING, in_detail=True).decisions
    ranges = [(0, -np.inf, np.inf)]
    if decisions is None:
        return ranges
    seen = decisions.features
    flag = MinerSees.FULL if game.player.is_miner else BidderSees.ELIGIBLE
    if (
        not game.player.is_miner and seen[:, flag].any()
    ):  # Below the price, the menu has little to offer.
        seen = seen[seen[:, flag] > 0]
    cuts = [(int(flag), 1.0)] if game.player.is_miner else []
    columns = list(zip(feature_columns(game), seen.T, strict=True))
    market = len(MinerSees if game.player.is_miner else BidderSees)
    columns, turns = columns[:market], columns[market:]
    tried = [*itertools.product((0, 0.5), turns[:_TURN_FEATURES])]
    for part, (feature, column) in [*tried, *itertools.product(_QUANTILES, columns + turns[:1])]:
        if len(higher := column[column > np.quantile(column, part)]):
            cuts.append((int(feature), float(higher.min())))
    if (
        game.player.role == "patient-bidder"
    ):  # Honest play never waits, so no quantile finds this cut.
        cuts.insert(0, (int(BidderSees.WAITED), 1 / max(1, game.patience) - 1e-6))
    for feature, cut in dict.fromkeys(cuts):
        ranges += [(feature, cut, np.inf), (feature, -np.inf, cut)]
    return ranges


def _race(
    game: Game, strategy: MenuStrategy, moves: list[Move], seed: int, episodes: int
) -> tuple[list[Move], ndarray]:
    """The best few moves, and the extra payoff of each in each episode."""

    def extras(entrants: Sequence[Move], keys: ndarray) -> ndarray:
        payoffs = np.zeros((1 + len(entrants), len(keys)))

        def add(played: slice, _: ndarray, rewards: ndarray) -> None:
            payoffs[:, played] += rewards

        _play_moves(game, strategy, [_NO_MOVE, *entrants], keys, add)
        return payoffs[1:] - payoffs[0]

    return race(moves, extras, seed, episodes)


def _tally(
    game: Game, strategy: MenuStrategy, moves: list[Move], seed: int, episodes: int
) -> tuple[list[Move], ndarray]:
    """Like `_race`, where no turn bears on the next: one play of a choice serves all its ranges."""
    choices = list(dict.fromkeys(Move(move.part, move.choice) for move in moves))
    choice_of = [1 + choices.index(Move(move.part, move.choice)) for move in moves]
    keys = lane_keys(seed, Use.TRAINING, min(1024, max(4, episodes // len(choices))))
    extra, every = np.zeros((len(keys), len(moves))), _as_columns(moves)

    def add(played: slice, seen: ndarray, rewards: ndarray) -> None:
        by_choice = (rewards - rewards[0]).T
        extra[played] += _is_inside(every, seen[:, every.feature]) * by_choice[:, choice_of]

    _play_moves(game, strategy, [_NO_MOVE, *choices], keys, add)
    return moves, extra.T


_OnTurn = Callable[[slice, ndarray, ndarray], None]
"""Takes which episodes are played, what the first move's lanes saw, and rewards[move, episode]."""


class _Variants(Watcher):
    """Plays a strategy with each of several moves added, in a lane for each move and episode."""

    def __init__(
        self, strategy: MenuStrategy, moves: list[Move], played: slice, count: int, on_turn: _OnTurn
    ) -> None:
        self._strategy, self._played, self._count, self._on_turn = strategy, played, count, on_turn
        self._move_by_lane = _as_columns([move for move in moves for _ in range(count)])

    def act(self, observations: ndarray) -> ndarray:
        actions = self._strategy.actions(observations)
        _apply(self._move_by_lane, observations, actions)
        return actions

    def before_step(self, batch: Batch, first: int, actions: ndarray) -> None:
        self._running, self._seen = batch.running.copy(), batch.observations[: self._count].copy()

    def after_step(self, batch: Batch, first: int, actions: ndarray) -> None:
        rewards = (self._running * batch.rewards).reshape(-1, self._count)
        self._on_turn(self._played, self._seen, rewards)


def _play_moves(
    game: Game, strategy: MenuStrategy, moves: list[Move], keys: ndarray, on_turn: _OnTurn
) -> None:
    """Play the strategy with each move added, on the same draws."""
    for played in in_batches(len(keys), max(1, min(8192, lanes_at_once(game)) // len(moves))):
        variants = _Variants(strategy, moves, played, len(keys[played]), on_turn)
        roll_out(game, np.tile(keys[played], len(moves)), variants.act, Metering(), [variants])


def _as_columns(moves: list[Move]) -> Any:
    return Move._make(map(np.array, zip(*moves, strict=True)))
