"""Many copies of one game, stepped together. Every environment and audit runs on this."""

import dataclasses
from typing import Generic, NamedTuple, TypeVar

import gymnasium
import numpy as np

from dpp_gym.engine import layout, loop, usage
from dpp_gym.engine.arrays import Cast, cast_of, controls_for, new_state
from dpp_gym.engine.layout import AGENT, NOBODY, TWIN
from dpp_gym.engine.observation import ObservationLayout
from dpp_gym.engine.player import Window
from dpp_gym.engine.series import SERIES
from dpp_gym.engine.setup import Setup
from dpp_gym.engine.streams import Use, lane_keys

Played = TypeVar("Played", bound=Setup)
NO_ACTIONS = np.zeros((0, 0))
_LONGEST_TAPER = 128
_BIDS_AT_ONCE = 20_000_000
_ACCOUNT = layout.Account.zeros(0).dtype
_OUTCOMES = "outcomes", float, (2, len(layout.OUTCOMES))
_TOTALS = np.dtype(
    [*((name, _ACCOUNT[name]) for name in _ACCOUNT.names), _OUTCOMES, ("burn_in", int)]
)


class ResetNeeded(gymnasium.error.ResetNeeded, ValueError):
    """Both what Gymnasium raises for a step before reset, and what bad input raises here."""


class Metering(NamedTuple):
    """How the episodes of a batch are measured."""

    burn_in: int = 0
    made_honest: tuple[str, ...] = ()
    """Kinds of deviation that are played honestly, whatever the actions ask for."""
    keeps_outcomes: bool = False
    """Whether to total the whole market's `OUTCOMES` too, which takes time."""
    needs_twin: bool = True
    """If not, the twin may be left out, and only the agent's own totals hold."""


class Batch(Generic[Played]):
    """`size` lanes, each a market with its honest twin.

    A lane stops at the end of its episode, and `step` skips it until it is reset. The arrays
    named in `_live_in` are live views: copy what must outlast the next call.
    """

    def __init__(self, game: Played, size: int, cast: Cast | None = None) -> None:
        self.game, self.size, self.cast = game, size, cast or cast_of(game)
        self.state = state = new_state(game, size, self.cast)
        self._party = layout.BIDDERS if game.player.is_bidder else layout.MINER
        self._rows = np.zeros((0, 0, 0))
        self.seat(self._party, game)
        self.measure(Metering())
        shown = ObservationLayout(game)
        rows = size * max(1, self.cast.bidders)
        self._written = np.zeros((rows, shown.written_size), dtype=np.float32)
        self._live_in(state.lanes, state.worlds, state.accounts, shown.with_settings(self._written))

    def _live_in(
        self, lanes: np.ndarray, worlds: np.ndarray, accounts: np.ndarray, observations: np.ndarray
    ) -> None:
        self.lanes, self.accounts, self.observations = lanes, accounts, observations
        self.running, self.blocks = lanes["running"], lanes["block"]
        self.prices, self.twin_prices = worlds["price"][:, AGENT], worlds["price"][:, TWIN]
        first_player = accounts[:, 0]
        self.rewards, self.twin_rewards = first_player["reward"], first_player["twin_reward"]

    def seat(self, party: int, game: Setup, allow: tuple[str, ...] | None = None) -> None:
        """Let a party act and observe as the player of that game does, within `allow` if given."""
        self.state.controls[party] = controls_for(game, allow)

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

    def seed_the_unseeded(self) -> None:
        """With fresh luck. That waits for a reset, so that earlier copies each get their own."""
        if not self.lanes["key"].all():
            self.seed(lane_keys(None, Use.ENVIRONMENT, self.size), self.lanes["key"] == 0)

    def require_reset(self, before: str) -> None:
        if not all(part.lanes["has_begun"][0] for part in self.parts):
            raise ResetNeeded(f"call reset before {before}")

    def measure(self, metering: Metering) -> None:
        game, meter = self.game, self.state.meter[0]
        meter.burn_in, meter.end = metering.burn_in, Window(metering.burn_in, game.horizon).end
        meter.keeps_outcomes = metering.keeps_outcomes
        if not game.market.demand.scheduled:  # A schedule is not cut from a longer run.
            meter.taper = min(_LONGEST_TAPER, game.horizon / 2)
        if metering.made_honest:
            left = tuple(kind for kind in game.player.allow if kind not in metering.made_honest)
            self.seat(self._party, game, left)

    def totals(self, player: int = 0) -> np.ndarray:
        """For each lane: a player's `Account`, both worlds' `outcomes`, and the `burn_in`."""
        totals = np.zeros(self.size, _TOTALS)
        totals[list(_ACCOUNT.names)] = self.accounts[:, player]
        totals["outcomes"] = self.state.worlds["outcomes"]
        totals["burn_in"] = self.state.meter["burn_in"]
        return totals

    def forget_totals(self) -> None:
        """Count only what happens from now on. What a turn has earned so far is still paid."""
        unpaid = self.accounts["unpaid"].copy()
        self.accounts[:] = self.state.worlds["outcomes"] = 0
        self.accounts["unpaid"] = unpaid

    def begin(self, chosen: np.ndarray | None = None) -> None:
        """Put the chosen lanes, or all, just before the first block of their next episode."""
        state, where = self.state, slice(None) if chosen is None else chosen
        fresh = np.zeros_like(self.lanes[where])
        fresh["key"], fresh["episode"] = self.lanes["key"][where], self.lanes["episode"][where] + 1
        fresh["block"] = fresh["turn_began"] = -1
        fresh["running"] = fresh["has_begun"] = True
        fresh["most_steps"] = self.lanes["most_steps"][where]
        self.lanes[where] = fresh
        state.worlds[where] = state.accounts[where] = state.pool.counts[where] = 0
        state.worlds["price"][where] = self.game.initial_price
        if self.game.has_memory:
            state.worlds["memory"][where] = self.game.initial_memory

    def reset(self, chosen: np.ndarray | None = None) -> None:
        self.begin(chosen)
        self.answer(NOBODY, NO_ACTIONS)

    def step(self, actions: np.ndarray) -> None:
        """Play checked actions: a C-ordered float64 array with one row a lane."""
        if usage.WATCHED:
            usage.note_steps(int(np.count_nonzero(self.running)))
        self.answer(self._party, actions)

    def answer(self, party: int, actions: np.ndarray) -> None:
        """Give a party's actions to the lanes that wait for them, as in `loop.advance`.

        After Ctrl-C or an error every lane needs a reset, so that none goes on from half a block.
        """
        try:
            self._advance(party, actions)
        except BaseException:
            self.running[:] = self.lanes["has_begun"] = False
            raise
        if self._written is not self.observations:
            self.observations[:, : self._written.shape[1]] = self._written

    def _advance(self, party: int, actions: np.ndarray) -> bool:
        return loop.advance(self.state, party, actions, self._written, self._rows)

    def watch(self, blocks: int, prices_only: bool = False) -> np.ndarray:
        """Run the next blocks of markets with no player. Returns [lane, block, `SERIES`]."""
        if not self.running.all():
            self.begin()
        # Compiled code does not heed Ctrl-C, so it gets only a moment's work at a time.
        at_once = max(1, _BIDS_AT_ONCE // (self.size * self.game.most_pending))
        parts = []
        for first in range(0, blocks, at_once):
            self.state.meter["rows_from"] = self.blocks[0] + 1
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
        return [state.controls, state.meter, self.lanes, state.worlds, self.accounts, *pool, *seen]

    def __getstate__(self) -> tuple:
        return self.game, self.size, self.cast, self._arrays()

    def __setstate__(self, saved: tuple) -> None:
        *arguments, arrays = saved
        type(self).__init__(self, *arguments)
        for target, source in zip(self._arrays(), arrays, strict=True):
            target[:] = source


class Joined(Batch[Played]):
    """Batches of several games whose spaces have one shape, stepped as one."""

    def __init__(self, parts: list[Batch[Played]]) -> None:
        self._parts, self.game, self.cast = parts, parts[0].game, parts[0].cast
        owned = [
            (part.lanes, part.state.worlds, part.accounts, part.observations) for part in parts
        ]
        joined = [np.concatenate(each, dtype=each[0].dtype) for each in zip(*owned, strict=True)]
        self._live_in(*joined)
        self.size, self._cuts = len(self.lanes), np.cumsum([part.size for part in parts])[:-1]
        for part, *own in zip(parts, *map(self._split, joined), strict=True):
            lanes, worlds, accounts, seen = own
            part.state = dataclasses.replace(
                part.state, lanes=lanes, worlds=worlds, accounts=accounts
            )
            part._written = part._written if part.game.observed else seen
            part._live_in(*own)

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
