"""Several strategic players, as a PettingZoo parallel environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

from dpp_gym.engine import miner, usage
from dpp_gym.engine.arrays import Cast
from dpp_gym.engine.batch import ResetNeeded
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import AGENT, BIDDERS, MINER
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.envs.render import METADATA, Viewer
from dpp_gym.envs.rewards import REWARDS, gain_unit, reward_of
from dpp_gym.inputs import checks, errors
from dpp_gym.players import spaces
from dpp_gym.players.games import Loader
from dpp_gym.players.opponents import new_batch
from dpp_gym.settings import MAX_OWN_BIDS, Settings, read_shares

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

    In the twin's market all these players are honest. Each player's info has its `twin_reward`,
    its `payoff` unless that is the reward, and for a menu its `action_mask`.
    """

    metadata = {"name": "dpp_gym_v0", **METADATA}  # noqa: RUF012

    def __init__(
        self,
        shares: Sequence[float],
        bidders: int,
        render_mode: str | None = None,
        reward: str = "payoff",
        **settings: Any,
    ) -> None:
        if "miners" in settings:
            raise ValueError("in place of miners, give shares: one for each miner")
        errors.known_keys(settings, ["shares", "bidders", "render_mode", "reward", *_SETTINGS])
        shares, self._reward = read_shares(shares), checks.one_of("reward", reward, REWARDS)
        bidders = checks.in_range("bidders", bidders, 0 if shares else 1, MAX_OWN_BIDS)
        (miners,) = Loader().games(Settings.from_keywords(settings | {"role": "miner", "bids": 1}))
        loaded = miners.settings.keywords() | {"bids": settings.get("bids", 1)}
        self._made_with = shares, bidders, {name: loaded[name] for name in _SETTINGS}
        bidding = miners.changed(role="repeat-bidder", allow=None, bids=settings.get("bids", 1))
        cast = Cast(shares, bidders, bidding.settings.bids, True, pooled=True, pays_by_turn=False)
        self._batch = new_batch(miners if shares else bidding, 1, cast)
        self._batch.seat(MINER, miners)
        self._batch.seat(BIDDERS, bidding)
        self.render_mode, self._viewer = render_mode, Viewer(self._batch, render_mode)
        self.state_space = spaces.observation_space(miners, bidders > 0)
        self._miners = [f"miner_{number}" for number in range(len(shares))]
        self._bidders = [f"bidder_{number}" for number in range(bidders)]
        games = dict.fromkeys(self._miners, miners) | dict.fromkeys(self._bidders, bidding)
        self.possible_agents, self.agents = list(games), []  # type: ignore[var-annotated]
        self.action_spaces = {agent: spaces.action_space(game) for agent, game in games.items()}
        self.observation_spaces = {
            agent: spaces.observation_space(game, bidders > 0) for agent, game in games.items()
        }
        self._readers = {agent: spaces.ActionReader(game, 1) for agent, game in games.items()}
        self._take_games(games)

    def _take_games(self, games: dict[str, Game]) -> None:
        self._games = games
        self._units = np.array([*map(gain_unit, games.values())])
        self._masks = {
            agent: {"action_mask": spaces.sampling_mask(game)} if game.player.has_menu else {}
            for agent, game in games.items()
        }

    def action_masks(self, agent: str) -> np.ndarray:
        """In the form that `MinerEnv` and `BidderEnv` give."""
        return spaces.action_masks(self._games[agent])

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
        self._batch.seed_the_unseeded()
        self._batch.reset()
        self._viewer.remember()
        return self._observations(), self._infos(*self._earned(None))

    def _change(self, options: dict) -> None:
        # PettingZoo's own test passes the key "options", which means nothing.
        options = {name: value for name, value in options.items() if name != "options"}
        errors.known_keys(options, _SETTINGS, "setting to give as an option")
        shares, bidders, settings = self._made_with
        other = FeeMarketEnv(shares, bidders, self.render_mode, self._reward, **settings | options)
        for agent, game in self._games.items():
            spaces.require_same_shapes([game, other._games[agent]], "options")
        for agent, space in self.observation_spaces.items():
            spaces.widen(space, other.observation_spaces[agent])
        spaces.widen(self.state_space, other.state_space)
        other._batch.lanes[["key", "episode"]] = self._batch.lanes[["key", "episode"]]
        self._batch, self._viewer, self._made_with = other._batch, other._viewer, other._made_with
        self._take_games(other._games)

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
        party = batch.lanes["asks"].item()
        usage.note_steps(len(moves))
        usage.note_actions(batch.game.player.actions)
        batch.answer(party, rows)
        self._viewer.remember()
        payoffs, twins = self._earned(party)
        rewards = reward_of(self._reward, payoffs, twins, self._units).tolist()
        by_agent, truncated = dict(zip(self.agents, rewards, strict=True)), not batch.running[0]
        ends = dict.fromkeys(self.agents, False), dict.fromkeys(self.agents, truncated)
        self.agents = [] if truncated else self.agents
        return self._observations(), by_agent, *ends, self._infos(payoffs, twins)

    def _earned(self, moved: int | None) -> np.ndarray:
        """[world, agent]: the payoffs of the step in which that party has moved."""
        accounts, miners = self._batch.accounts[0], len(self._miners)
        by_account = np.array([accounts["reward"], accounts["twin_reward"]])
        earned = np.zeros((2, len(self.possible_agents)))
        earned[:, miners:] = by_account[:, : len(self._bidders)]
        if moved == MINER:
            earned[:, self._batch.lanes["mover"].item()] = by_account[:, -1]
        return earned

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

    def _infos(self, payoffs: np.ndarray, twins: np.ndarray) -> dict[str, dict[str, Any]]:
        batch, acting, infos = self._batch, self._acting(), {}
        shared = {"block": batch.blocks.item(), "price": batch.prices.item()}
        shared["twin_price"] = batch.twin_prices.item()
        for number, agent in enumerate(self.possible_agents):
            own = {"acts": agent in acting, "twin_reward": twins.item(number)}
            if self._reward != "payoff":
                own["payoff"] = payoffs.item(number)
            infos[agent] = own | shared | self._masks[agent]
        return infos
