"""What the single, vector and Stable-Baselines3 environments have in common."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dpp_gym.engine.batch import Batch, Joined
from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.envs.render import Viewer
from dpp_gym.inputs import checks, errors
from dpp_gym.players import spaces
from dpp_gym.players.opponents import new_batch
from dpp_gym.settings import MAX_ENVS

Seeds = int | Sequence[int | None] | None
_KEPT = ["key", "episode", "most_steps"]  # of a lane, when its game changes


def gain_unit(game: Game) -> float:
    """About the most that a good deviation changes in one decision.

    In a smaller unit, the blunders of a learner that explores at random swamp what it can gain.
    """
    if not game.player.is_miner:
        return game.typical_fee * game.settings.bids**0.5
    kept = game.mean_tip * game.traits.mean_size + (1 - game.burn) * game.typical_fee
    return 3 * (kept or game.typical_fee) * game.slots**0.5


class Core:
    """A batch, with its spaces, its seeding and its viewer.

    Several `games` divide the lanes among them. A single lane draws one for each episode.
    """

    def __init__(
        self, games: Sequence[Game], lanes: int, render_mode: str | None, reward: str = "payoff"
    ) -> None:
        self.size = checks.in_range("num_envs", lanes, 1, MAX_ENVS)
        self.pays_gain = checks.one_of("reward", reward, ("payoff", "gain")) == "gain"
        self.batch = batch = (batches := self._batches_of(games))[0]
        self.reader = spaces.ActionReader(games[0], self.size)
        self.viewer = Viewer(batch, render_mode)
        self.action_space = self.reader.space
        self.observation_space = spaces.observation_space(games[0])
        batch.seed(lane_keys(None, Use.ENVIRONMENT, self.size))
        self._take(games, batches)

    def _batches_of(self, games: Sequence[Game]) -> list[Batch[Game]]:
        if self.size == 1 or len(games) == 1:
            return [new_batch(game, self.size) for game in games]
        if self.size < len(games):
            raise errors.refusal("num_envs", self.size, f"1, or at least the {len(games)} markets")
        counts = map(len, np.array_split(range(self.size), len(games)))
        return [Joined(list(map(new_batch, games, counts)))]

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

    def masks(self) -> np.ndarray:
        """A row for each lane."""
        return np.array(list(map(spaces.action_masks, self.games)))[self.markets]

    def action_values(self) -> np.ndarray:
        """A row for each lane."""
        from dpp_gym.solver.action_values import discrete_action_values  # Loads SciPy.

        if not self.batch.game.player.is_miner:
            raise ValueError("action_values is for a miner, and this player is a bidder")
        self.batch.require_reset("action_values")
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
        self.restart(chosen)
        self.viewer.remember()

    def draw_from(self, generator: np.random.Generator) -> None:
        """From the next block on, arrivals and turns come from this generator."""
        self.batch.lanes["key"] = generator.integers(2**64, size=self.batch.size, dtype=np.uint64)

    def rewards(self) -> np.ndarray:
        batch = self.batch
        return (
            (batch.rewards - batch.twin_rewards) / self._units if self.pays_gain else batch.rewards
        )

    def _views(self) -> dict[str, np.ndarray]:
        batch = self.batch
        info = {"block": batch.blocks, "price": batch.prices, "twin_price": batch.twin_prices}
        info["twin_reward"] = batch.twin_rewards
        info |= {"market": self.markets} if len(self.games) > 1 else {}
        return info | {"payoff": batch.rewards} if self.pays_gain else info

    def info_of(self, lane: int) -> dict[str, Any]:
        return {name: column.item(lane) for name, column in self.info.items()}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        """A copy of a view is no view."""
        vars(self).update(saved)
        self.info = self._views()
