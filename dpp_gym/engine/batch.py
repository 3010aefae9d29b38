"""Many copies of one game, stepped together. Every environment and audit runs on this."""

import dataclasses
from collections.abc import Iterable
from typing import Generic, TypeVar

import gymnasium
import numpy as np

from dpp_gym.engine import bidder, layout, loop, miner
from dpp_gym.engine.arrays import Players, new_state, players_of
from dpp_gym.engine.layout import AGENT, NOBODY, TWIN
from dpp_gym.engine.series import SERIES
from dpp_gym.engine.setup import Setup
from dpp_gym.mechanisms.base import MEMORY_SIZE
from dpp_gym.settings import deviations_of

Played = TypeVar("Played", bound=Setup)
NO_ACTIONS = np.zeros((0, 0))
_LONGEST_TAPER = 128
_BIDS_AT_ONCE = 20_000_000


class ResetNeeded(gymnasium.error.ResetNeeded, ValueError):
    """Both what Gymnasium raises for a step before reset, and what bad input raises here."""


def observation_size(game: Setup) -> int:
    return written_size(game) + len(game.observed)


def written_size(game: Setup) -> int:
    """Of the part of an observation that compiled code writes. The `observed` settings follow."""
    return sum(written_parts(game).values())


def written_parts(game: Setup) -> dict[str, int]:
    """How many numbers it has for each thing that it shows, in their order."""
    if not game.is_miner:
        return {"the market": bidder.FEATURES, "values": game.raw * game.settings.bids}
    return {
        "the market": miner.FEATURES,
        "bids": game.raw * game.most_pending,
        "sizes": game.raw * game.most_pending * game.is_sized,
        "the rule's memory": MEMORY_SIZE * game.has_memory,
        **game.turn_parts,
    }


def turn_columns(game: Setup) -> range:
    """Where an observation has what a miner knows of its turns."""
    return range(written_size(game) - game.turn_features, written_size(game))


def with_observed(game: Setup, written: np.ndarray) -> np.ndarray:
    if not (observed := game.observed):
        return written
    return np.hstack([written, np.full((len(written), len(observed)), observed, np.float32)])


class Batch(Generic[Played]):
    """`size` lanes, each a market with its honest twin.

    A lane stops at the end of its episode, and `step` skips it until it is reset. The arrays
    named in `_live_in` are live views: copy what must outlast the next call.
    """

    def __init__(self, game: Played, size: int, players: Players | None = None) -> None:
        self.game, self.size, self.players = game, size, players or players_of(game)
        self.state = new_state(game, size, self.players)
        self._player, self._rows = layout.player_in(game.role), np.zeros((0, 0, 0))
        # With several players, each row is wide enough for any of them.
        width = written_size(game) + game.raw * game.most_pending * (self.players.sides == 1)
        self._written = np.zeros((size * max(1, self.players.bidders), width), dtype=np.float32)
        self._live_in(self.state.lanes, self.state.worlds, with_observed(game, self._written))

    def _live_in(self, lanes: np.ndarray, worlds: np.ndarray, observations: np.ndarray) -> None:
        self.lanes, self.observations, self.running = lanes, observations, lanes["running"]
        self.rewards, self.twin_rewards = lanes["reward"], lanes["twin_reward"]
        self.blocks = lanes["block"]
        self.prices, self.twin_prices = worlds["price"][:, AGENT], worlds["price"][:, TWIN]

    @property
    def parts(self) -> "list[Batch[Played]]":
        """One batch for each game, in the order of the lanes."""
        return [self]

    def game_of(self, lane: int) -> Played:
        for part in self.parts:
            if lane < part.size:
                break
            lane -= part.size
        return part.game

    def seed(self, keys: np.ndarray, chosen: np.ndarray | None = None) -> None:
        where = slice(None) if chosen is None else chosen
        self.lanes["key"][where], self.lanes["episode"][where] = keys[where], 0

    def require_reset(self, before: str) -> None:
        if not all(part.lanes["has_begun"][0] for part in self.parts):
            raise ResetNeeded(f"call reset before {before}")

    def measure(self, burn_in: int, made_honest: Iterable[str], totals_all: bool) -> None:
        """Leave a burn-in out of the totals, and play some kinds of deviation honestly."""
        rules = self.state.rules
        rules["burn_in"], rules["horizon"] = burn_in, burn_in + self.game.horizon
        rules["totals_all"] = totals_all
        if not self.game.market.demand.scheduled:  # A schedule's end is the game's own.
            rules["taper"] = min(_LONGEST_TAPER, self.game.horizon / 2)
        for kind in made_honest:
            rules["allowed"][0, self._player, deviations_of(self.game.role).index(kind)] = False

    def begin(self, chosen: np.ndarray | None = None) -> None:
        """Put the chosen lanes, or all, just before the first block of their next episode."""
        state, where = self.state, slice(None) if chosen is None else chosen
        fresh = np.zeros_like(self.lanes[where])
        fresh["key"], fresh["episode"] = self.lanes["key"][where], self.lanes["episode"][where] + 1
        fresh["block"] = fresh["turn_began"] = -1
        fresh["running"] = fresh["has_begun"] = True
        fresh["most_steps"] = self.lanes["most_steps"][where]
        self.lanes[where] = fresh
        state.worlds[where] = state.earned[where] = state.pool.counts[where] = 0
        state.worlds["price"][where] = state.rules["initial_price"]

    def reset(self, chosen: np.ndarray | None = None) -> None:
        self.begin(chosen)
        self.answer(NOBODY, NO_ACTIONS)

    def step(self, actions: np.ndarray) -> None:
        """Play checked actions: a C-ordered float64 array with one row a lane."""
        self.answer(self._player, actions)

    def answer(self, who: int, actions: np.ndarray) -> None:
        """See `loop.advance`. After Ctrl-C or an error, no lane goes on from half a block."""
        try:
            self._advance(who, actions)
        except BaseException:
            self.running[:] = self.lanes["has_begun"] = False
            raise
        if self._written is not self.observations:
            self.observations[:, : self._written.shape[1]] = self._written

    def _advance(self, who: int, actions: np.ndarray) -> bool:
        return loop.advance(self.state, who, actions, self._written, self._rows)

    def watch(self, blocks: int, prices_only: bool = False) -> np.ndarray:
        """Run the next blocks of markets with no player. Returns [lane, block, `SERIES`]."""
        if not self.running.all():
            self.begin()
        # Compiled code does not heed Ctrl-C, so it gets only a moment's work at a time.
        at_once = max(1, _BIDS_AT_ONCE // (self.size * self.game.most_pending))
        parts = []
        for first in range(0, blocks, at_once):
            self.state.rules["rows_from"] = self.blocks[0] + 1
            shape = self.size, min(at_once, blocks - first), 1 if prices_only else len(SERIES)
            self._rows = np.empty(shape)
            self.answer(NOBODY, NO_ACTIONS)
            parts.append(self._rows)
        return np.concatenate(parts, axis=1)

    def _arrays(self) -> list[np.ndarray]:
        """Everything that changes as the batch runs."""
        state = self.state
        pool = [getattr(state.pool, field.name) for field in dataclasses.fields(state.pool)]
        seen = self._written, self.observations
        return [state.rules, self.lanes, state.worlds, state.earned, *pool, *seen]

    def __getstate__(self) -> tuple:
        return self.game, self.size, self.players, self._arrays()

    def __setstate__(self, saved: tuple) -> None:
        *arguments, arrays = saved
        type(self).__init__(self, *arguments)
        own = self.state.rules[["addresses", "explainers"]].copy()  # They differ by process.
        for target, source in zip(self._arrays(), arrays, strict=True):
            target[:] = source
        self.state.rules[["addresses", "explainers"]] = own


class Joined(Batch[Played]):
    """Batches of several games whose spaces have one shape, stepped as one."""

    def __init__(self, parts: list[Batch[Played]]) -> None:
        self._parts, self.game, self.players = parts, parts[0].game, parts[0].players
        owned = [(part.lanes, part.state.worlds, part.observations) for part in parts]
        joined = [np.concatenate(each, dtype=each[0].dtype) for each in zip(*owned, strict=True)]
        self._live_in(*joined)
        self.size, self._cuts = len(self.lanes), np.cumsum([part.size for part in parts])[:-1]
        for part, lanes, worlds, seen in zip(parts, *map(self._split, joined), strict=True):
            part.state = dataclasses.replace(part.state, lanes=lanes, worlds=worlds)
            part._written = part._written if part.game.observed else seen
            part._live_in(lanes, worlds, seen)

    def _split(self, by_lane: np.ndarray) -> list[np.ndarray]:
        return np.split(by_lane, self._cuts)

    @property
    def parts(self) -> list[Batch[Played]]:
        return self._parts

    def reset(self, chosen: np.ndarray | None = None) -> None:
        every = np.ones(self.size, bool) if chosen is None else chosen
        for part, own in zip(self._parts, self._split(every), strict=True):
            if own.any():
                part.reset(own)

    def step(self, actions: np.ndarray) -> None:
        for part, own in zip(self._parts, self._split(actions), strict=True):
            part.step(own)

    def __reduce__(self) -> tuple:
        return type(self), (self._parts,)
