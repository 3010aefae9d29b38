"""What the single, vector and Stable-Baselines3 environments have in common."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dpp_gym.engine import usage
from dpp_gym.engine.arrays import Cast, cast_of
from dpp_gym.engine.batch import Batch, Joined
from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.envs.render import Viewer
from dpp_gym.envs.rewards import REWARDS, gain_unit, reward_of
from dpp_gym.inputs import checks, errors
from dpp_gym.players import spaces
from dpp_gym.players.opponents import new_batch
from dpp_gym.settings import MAX_ENVS

Seeds = int | Sequence[int | None] | None
_KEPT = ["key", "episode", "most_steps"]  # of a lane, when its game changes


class Core:
    """A batch, with its spaces, its seeding and its viewer.

    Several `games` divide the lanes among them. A single lane draws one for each episode.
    """

    def __init__(
        self, games: Sequence[Game], lanes: int, render_mode: str | None, reward: str = "payoff"
    ) -> None:
        self.size = checks.in_range("num_envs", lanes, 1, MAX_ENVS)
        self._reward = checks.one_of("reward", reward, REWARDS)
        self.batch = batch = (batches := self._batches_of(games))[0]
        self.reader = spaces.ActionReader(games[0], self.size)
        self.viewer = Viewer(batch, render_mode)
        self.action_space = self.reader.space
        self.observation_space = spaces.observation_space(games[0])
        self._take(games, batches)

    def _batches_of(self, games: Sequence[Game]) -> list[Batch[Game]]:
        if self.size == 1 or len(games) == 1:
            return [new_batch(game, self.size, self._cast_of(game)) for game in games]
        if self.size < len(games):
            raise errors.refusal("num_envs", self.size, f"1, or at least the {len(games)} markets")
        counts = map(len, np.array_split(range(self.size), len(games)))
        return [Joined(list(map(new_batch, games, counts, map(self._cast_of, games))))]

    def _cast_of(self, game: Game) -> Cast:
        return cast_of(game)

    def change(self, games: Sequence[Game]) -> None:
        """Reset all lanes next. They keep their streams."""
        self._take(games, self._batches_of(games))

    def _take(self, games: Sequence[Game], batches: list[Batch[Game]]) -> None:
        self.games, self._batches = games, batches
        for game in games:
            spaces.widen(self.observation_space, spaces.observation_space(game))
        for space in (self.action_space, self.observation_space):
            spaces.mark(space, games)
        self._switch_to(0)

    def _switch_to(self, number: int) -> None:
        batch = self._batches[number]
        batch.lanes[_KEPT] = self.batch.lanes[_KEPT]
        self.batch = self.viewer.batch = batch
        sizes = [part.size for part in batch.parts]
        self.markets = number + np.arange(len(sizes)).repeat(sizes)
        self._units = np.array(list(map(gain_unit, self.games)))[self.markets]
        self.info = self._views()
        """What `info` reports, one entry a lane. The arrays are live."""

    def restart(self, chosen: np.ndarray | None = None) -> None:
        if len(self._batches) > 1 and (chosen is None or chosen[0]):
            place = [self.batch.lanes[key].item() for key in ("key", "episode")]
            self._switch_to(int(np.random.default_rng(place).integers(len(self._batches))))
        self.batch.reset(chosen)

    def step(self, actions: np.ndarray) -> None:
        if usage.WATCHED:
            usage.note_actions(self.batch.game.player.actions)
        self.batch.step(actions)

    def masks(self) -> np.ndarray:
        """A row for each lane."""
        return np.array(list(map(spaces.action_masks, self.games)))[self.markets]

    def action_values(self) -> np.ndarray:
        """A row for each lane."""
        from dpp_gym.solver.action_values import discrete_action_values  # Loads SciPy.

        if not self.batch.game.player.is_miner:
            raise ValueError("action_values is for a miner, and this player is a bidder")
        self.batch.require_reset("action_values")
        usage.note_solver()
        return np.vstack([discrete_action_values(part) for part in self.batch.parts])

    def reset(self, seed: Seeds, chosen: np.ndarray | None = None) -> None:
        """Start new episodes.

        One seed gives every lane a stream of its own, the first lane that of a single
        environment. A list gives each lane the stream of a single environment with that seed,
        and where it has None, the lane goes on with the stream that it has.
        """
        lanes = self.batch.size
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != lanes:
                raise errors.refusal("seed", seed, f"one whole number, or a list of {lanes}")
            keys = [
                lane_keys(each if each is None else checks.seed(each), Use.ENVIRONMENT, 1)[0]
                for each in seed
            ]
            given = np.array([each is not None for each in seed])
            self.batch.seed(np.array(keys), given if chosen is None else given & chosen)
        elif seed is not None:
            self.batch.seed(lane_keys(checks.seed(seed), Use.ENVIRONMENT, lanes), chosen)
        self.batch.seed_the_unseeded()
        self.restart(chosen)
        self.viewer.remember()

    def draw_from(self, generator: np.random.Generator) -> None:
        """From the next block on, arrivals and turns come from this generator."""
        self.batch.lanes["key"] = generator.integers(2**64, size=self.batch.size, dtype=np.uint64)

    def rewards(self) -> np.ndarray:
        return reward_of(self._reward, self.batch.rewards, self.batch.twin_rewards, self._units)

    def _views(self) -> dict[str, np.ndarray]:
        batch = self.batch
        info = {"block": batch.blocks, "price": batch.prices, "twin_price": batch.twin_prices}
        info["twin_reward"] = batch.twin_rewards
        info |= {"market": self.markets} if len(self.games) > 1 else {}
        return info if self._reward == "payoff" else info | {"payoff": batch.rewards}

    def info_of(self, lane: int) -> dict[str, Any]:
        return {name: column.item(lane) for name, column in self.info.items()}

    def infos(self) -> dict[str, np.ndarray]:
        """Copies, with an entry for each lane."""
        return {name: column.copy() for name, column in self.info.items()}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        """A copy of a view is no view."""
        vars(self).update(saved)
        self.info = self._views()


class MinersCore(Core):
    """Several strategic miners, of whom each step asks the one who has the turn."""

    def __init__(self, shares: tuple[float, ...], *arguments: Any) -> None:
        self._shares = shares
        super().__init__(*arguments)

    def _cast_of(self, game: Game) -> Cast:
        if game.share != self._shares[0]:
            raise ValueError("`shares` sets each miner's share, so no market or option may")
        if "share" in (game.settings.observe or ()) and len(set(self._shares)) > 1:
            raise errors.refusal(
                "observe", game.settings.observe, "without share, as shares differ"
            )
        return cast_of(game)._replace(shares=self._shares)

    def action_values(self) -> np.ndarray:
        if len(self._shares) > 1:
            raise ValueError("action_values is for one miner: among several, they depend on all")
        return super().action_values()

    def _views(self) -> dict[str, np.ndarray]:
        return super()._views() | {"miner": self.batch.lanes["builder"]}

    def info_of(self, lane: int) -> dict[str, Any]:
        return super().info_of(lane) | {"payoffs": self._payoffs()[lane]}

    def infos(self) -> dict[str, np.ndarray]:
        return super().infos() | {"payoffs": self._payoffs()}

    def _payoffs(self) -> np.ndarray:
        """[lane, miner]: only the builder of a block earns from it."""
        payoffs = np.zeros((self.size, len(self._shares)))
        payoffs[np.arange(self.size), self.batch.lanes["mover"]] = self.batch.rewards
        return payoffs
