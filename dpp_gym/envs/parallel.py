"""Several strategic players, as a PettingZoo parallel environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

from dpp_gym.engine import miner
from dpp_gym.engine.arrays import Cast
from dpp_gym.engine.batch import ResetNeeded
from dpp_gym.engine.layout import AGENT, BIDDERS, MINER
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.envs.render import METADATA, Viewer
from dpp_gym.inputs import checks, errors
from dpp_gym.players import spaces
from dpp_gym.players.games import Loader
from dpp_gym.players.opponents import new_batch
from dpp_gym.settings import MAX_OWN_BIDS, MIN_SHARE, Settings

ParallelEnv: Any = errors.extra("pettingzoo", "pettingzoo", "parallel_env").ParallelEnv
_NOT_HERE = "role", "share", "myopic", "markets", "observe"
_SETTINGS = [name for name in Settings.names() if name not in _NOT_HERE]


class FeeMarketEnv(ParallelEnv):
    """`miner_0`, `miner_1`, ... and `bidder_0`, ... in one market. The rest of it is honest.

    Actions, observations and rewards are those of `MinerEnv`, and of `BidderEnv` for a repeat
    bidder with `bids` bids a block. `allow` limits the miners. Keywords are the game's settings.

    Bids come before blocks, so a step is one of two kinds: all strategic bidders bid, or one
    strategic miner builds. Other blocks pass inside the step. `infos[agent]["acts"]` says whose
    action the next step uses. The others see zeros, and their actions are ignored.
    """

    metadata = {"name": "dpp_gym_v0", **METADATA}  # noqa: RUF012

    def __init__(
        self, shares: Sequence[float], bidders: int, render_mode: str | None = None, **settings: Any
    ) -> None:
        errors.known_keys(settings, ["shares", "bidders", "render_mode", *_SETTINGS])
        shares = [checks.in_range("shares", each, MIN_SHARE, 1) for each in checks.listed(shares)]
        if sum(shares) > 1 + 1e-9:
            raise errors.refusal("shares", shares, "numbers that add up to at most 1")
        bidders = checks.in_range("bidders", bidders, 0 if shares else 1, MAX_OWN_BIDS)
        (miners,) = Loader().games(Settings.from_keywords(settings | {"role": "miner", "bids": 1}))
        loaded = miners.settings.keywords() | {"bids": settings.get("bids", 1)}
        self._made_with = shares, bidders, {name: loaded[name] for name in _SETTINGS}
        bidding = miners.changed(role="repeat-bidder", allow=None, bids=settings.get("bids", 1))
        cast = Cast(tuple(shares), bidders, bidding.settings.bids, pooled=True)
        self._batch = new_batch(miners if shares else bidding, 1, cast)
        self._batch.seat(MINER, miners)
        self._batch.seat(BIDDERS, bidding)
        self._batch.seed(lane_keys(None, Use.ENVIRONMENT, 1))
        self.render_mode, self._viewer = render_mode, Viewer(self._batch, render_mode)
        self.state_space = spaces.observation_space(miners, bidders > 0)
        self._miners = [f"miner_{number}" for number in range(len(shares))]
        self._bidders = [f"bidder_{number}" for number in range(bidders)]
        games = dict.fromkeys(self._miners, miners) | dict.fromkeys(self._bidders, bidding)
        self._games = games
        self.possible_agents, self.agents = list(games), []  # type: ignore[var-annotated]
        self.action_spaces = {agent: spaces.action_space(game) for agent, game in games.items()}
        self.observation_spaces = {
            agent: spaces.observation_space(game, bidders > 0) for agent, game in games.items()
        }
        self._readers = {agent: spaces.ActionReader(game, 1) for agent, game in games.items()}

    def action_space(self, agent: str) -> gymnasium.Space:
        return self.action_spaces[agent]

    def observation_space(self, agent: str) -> gymnasium.Space:
        return self.observation_spaces[agent]

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        if options:
            self._change(options)
        if seed is not None:
            self._batch.seed(lane_keys(checks.seed(seed), Use.ENVIRONMENT, 1))
        self.agents = list(self.possible_agents)
        self._batch.reset()
        self._viewer.remember()
        return self._observations(), self._infos()

    def _change(self, options: dict) -> None:
        # PettingZoo's own test passes the key "options", which means nothing.
        options = {name: value for name, value in options.items() if name != "options"}
        errors.known_keys(options, _SETTINGS, "setting to give as an option")
        shares, bidders, settings = self._made_with
        other = FeeMarketEnv(shares, bidders, self.render_mode, **settings | options)
        for agent, game in self._games.items():
            spaces.require_same_shapes([game, other._games[agent]], "options")
        for agent, space in self.observation_spaces.items():
            spaces.widen(space, other.observation_spaces[agent])
        spaces.widen(self.state_space, other.state_space)
        other._batch.lanes[["key", "episode"]] = self._batch.lanes[["key", "episode"]]
        self._batch, self._viewer, self._made_with = other._batch, other._viewer, other._made_with

    def step(self, actions: dict[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        if not self.agents:
            raise ResetNeeded("call reset before step, and again when an episode has ended")
        errors.known_keys(actions, self.agents, "player")
        batch, acting = self._batch, self._acting()
        for agent in acting.keys() - set(actions):
            raise ValueError(f"actions has no entry for {agent!r}, whose move it is")
        moves = {row: self._readers[agent].one(actions[agent]) for agent, row in acting.items()}
        rows = np.zeros((len(batch.observations), moves[max(moves)].shape[1]))
        rows[list(moves)] = np.concatenate(list(moves.values()))
        batch.answer(batch.lanes["asks"].item(), rows)
        players = self._bidders + self._miners
        earned = dict(zip(players, batch.accounts["reward"][0].tolist(), strict=True))
        self._viewer.remember()
        rewards, truncated = {agent: earned[agent] for agent in self.agents}, not batch.running[0]
        ends = dict.fromkeys(self.agents, False), dict.fromkeys(self.agents, truncated)
        self.agents = [] if truncated else self.agents
        return self._observations(), rewards, *ends, self._infos()

    def render(self) -> Any:
        return self._viewer.frame(0)

    def state(self) -> np.ndarray:
        """The whole market, as a miner would see it if it were to build now."""
        self._batch.require_reset("state")
        seen = 0 * self.state_space.high
        miner.observe(self._batch.state, 0, AGENT, MINER, seen)
        return seen

    def _acting(self) -> dict[str, int]:
        """Whose move it is, each with its row of observations and actions."""
        lane, pool = self._batch.lanes[0], self._batch.state.pool
        if lane.asks == MINER:
            return {self._miners[lane.builder]: 0}
        return {self._bidders[row]: row for row in pool.owners[0, pool.seats[0, : lane.seated]]}

    def _observations(self) -> dict[str, np.ndarray]:
        seen = {agent: 0 * space.high for agent, space in self.observation_spaces.items()}
        for agent, row in self._acting().items():
            seen[agent][:] = self._batch.observations[row, : len(seen[agent])]
        return seen

    def _infos(self) -> dict[str, dict[str, Any]]:
        shared = {"block": self._batch.blocks.item(), "price": self._batch.prices.item()}
        acting = self._acting()
        return {agent: {"acts": agent in acting, **shared} for agent in self.possible_agents}
