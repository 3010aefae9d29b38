"""Several strategic players, as a PettingZoo parallel environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

from dpp_gym import checks
from dpp_gym.engine import mempool
from dpp_gym.engine.batch import ResetNeeded
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import AGENT
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.players.arena import Arena, as_another
from dpp_gym.players.spaces import ActionReader, action_space, observation_space
from dpp_gym.settings import MAX_OWN_BIDS, MIN_SHARE, Settings

ParallelEnv: Any = checks.extra("pettingzoo", "pettingzoo", "parallel_env").ParallelEnv
_LANE = np.zeros(1, dtype=np.int64)


class FeeMarketEnv(ParallelEnv):
    """`miner_0`, `miner_1`, ... and `bidder_0`, ... in one market. The rest of it is honest.

    Actions, observations and rewards are those of `MinerEnv`, and of `BidderEnv` for a repeat
    bidder with `bids` bids a block. `allow` limits the miners. Keywords are those of `Settings`.

    Bids come before blocks, so a step is one of two kinds: all strategic bidders bid, or one
    strategic miner builds. Other blocks pass inside the step. `infos[agent]["acts"]` says whose
    action the next step uses. The others see zeros, and their actions are ignored.
    """

    metadata = {"name": "dpp_gym_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None

    def __init__(self, shares: Sequence[float], bidders: int, **settings: Any) -> None:
        own_keys = [name for name in Settings.names() if name not in ("role", "share", "myopic")]
        checks.known_keys(settings, ["shares", "bidders", *own_keys])
        shares = [checks.number("shares", share, MIN_SHARE, 1) for share in checks.listed(shares)]
        if sum(shares) > 1 + 1e-9:
            raise checks.refusal("shares", shares, "numbers that add up to at most 1")
        checks.whole_number("bidders", bidders, 0 if shares else 1, MAX_OWN_BIDS)
        miners = Game(Settings.from_keywords(settings | {"role": "miner", "bids": 1}))
        bidding = miners.changed(role="repeat-bidder", allow=None, bids=settings.get("bids", 1))
        self._game = miners if shares else bidding
        self._state = self._game.new_state(1)
        self._state.lanes["key"] = lane_keys(None, Use.ENVIRONMENT, 1)
        self._bidding = as_another(self._state, "bidder", None)
        self._arena = Arena(bidding, self._state, shares=shares, bidders=bidders, with_twin=False)
        self._miners = [f"miner_{number}" for number in range(len(shares))]
        self._bidders = [f"bidder_{number}" for number in range(bidders)]
        games = dict.fromkeys(self._miners, miners) | dict.fromkeys(self._bidders, bidding)
        self.possible_agents, self.agents = list(games), []  # type: ignore[var-annotated]
        self.action_spaces = {agent: action_space(game) for agent, game in games.items()}
        self.observation_spaces = {agent: observation_space(game) for agent, game in games.items()}
        self._readers = {agent: ActionReader(game, 1) for agent, game in games.items()}

    def action_space(self, agent: str) -> gymnasium.Space:
        return self.action_spaces[agent]

    def observation_space(self, agent: str) -> gymnasium.Space:
        return self.observation_spaces[agent]

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        if seed is not None:
            self._state.lanes["key"] = lane_keys(checks.seed(seed), Use.ENVIRONMENT, 1)
            self._state.lanes["episode"] = 0
        self.agents = list(self.possible_agents)
        self._rewards = dict.fromkeys(self.agents, 0.0)
        self._arena.begin(_LANE)
        self._run_to_next_move(is_open=False)
        return self._observations(), self._infos()

    def step(self, actions: dict[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        if not self.agents:
            raise ResetNeeded("call reset before step, and again when an episode has ended")
        checks.known_keys(actions, self.agents, "player")
        for agent in set(self._acting) - set(actions):
            raise ValueError(f"actions has no entry for {agent!r}, whose move it is")
        moves = {agent: self._readers[agent].one(actions[agent]) for agent in self._acting}
        arena, raw = self._arena, self._game.raw
        self._rewards = dict.fromkeys(self.agents, 0.0)
        for agent, move in moves.items():
            if agent in self._miners:
                arena.call(mempool.close_blocks, self._state, _LANE, AGENT, move, raw)
                self._rewards[agent] = arena.pool.revenues.item(0)
                self._pay_bidders()
            else:
                mempool.place_bids(
                    self._bidding, arena.pool, _LANE, self._bidders.index(agent), move, raw
                )
        self._run_to_next_move(is_open=self._acting[0] in self._bidders)
        truncated = bool(self._state.lanes["block"][0] >= self._game.horizon)
        ends = dict.fromkeys(self.agents, False), dict.fromkeys(self.agents, truncated)
        self.agents = [] if truncated else self.agents
        return self._observations(), self._rewards, *ends, self._infos()

    def _run_to_next_move(self, is_open: bool) -> None:
        arena = self._arena
        while True:
            if not is_open:
                arena.open(_LANE)
                seated = arena.pool.seats[0, :, 0] != mempool.NOBODY
                self._acting = [self._bidders[player] for player in np.flatnonzero(seated)]
                if self._acting:
                    return
            if arena.builders[0] != mempool.NOBODY:
                self._acting = [self._miners[arena.builders[0]]]
                return
            arena.close_by_others(_LANE)
            self._pay_bidders()
            is_open = False

    def _pay_bidders(self) -> None:
        for agent, utility in zip(self._bidders, self._arena.pool.utilities[0, AGENT], strict=True):
            self._rewards[agent] += float(utility)

    def _observations(self) -> dict[str, np.ndarray]:
        seen = {
            agent: np.zeros((1, *space.shape), np.float32)
            for agent, space in self.observation_spaces.items()
        }
        for agent in self._acting:
            if agent in self._miners:
                mempool.observe_miners(self._state, self._arena.pool, _LANE, AGENT, seen[agent])
            else:
                player = self._bidders.index(agent)
                mempool.observe_bidders(self._state, self._arena.pool, _LANE, player, seen[agent])
        return {agent: rows[0] for agent, rows in seen.items()}

    def _infos(self) -> dict[str, dict[str, Any]]:
        block, price = self._state.lanes["block"].item(0), self._state.worlds["price"].item(0)
        return {
            agent: {"acts": agent in self._acting, "block": block, "price": price}
            for agent in self.possible_agents
        }
