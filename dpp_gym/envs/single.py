"""The Gymnasium environments."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np

from dpp_gym.engine.batch import ResetNeeded
from dpp_gym.engine.game import Game
from dpp_gym.envs.core import Core, MinersCore
from dpp_gym.envs.render import METADATA
from dpp_gym.envs.spec import BoundedSpec
from dpp_gym.inputs import checks, errors
from dpp_gym.players.games import Games
from dpp_gym.players.spaces import action_masks
from dpp_gym.settings import read_shares


class _Env(gymnasium.Env):
    metadata = METADATA
    roles: tuple[str, ...]
    _id: str
    _new_core: Callable[..., Core] = Core

    def __init__(
        self, render_mode: str | None = None, reward: str = "payoff", **settings: Any
    ) -> None:
        self._games = Games(self.roles, settings)
        self._open(self._games.each, render_mode, reward)

    def _open(self, games: list[Game], render_mode: str | None, reward: str) -> None:
        self.core = self._new_core(games, 1, render_mode, reward)
        self.render_mode = render_mode
        self.action_space = self.core.action_space
        self.observation_space = self.core.observation_space
        self.spec = gymnasium.spec(self._id)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "spec" and value and value.max_episode_steps is None:
            most = max(game.horizon + game.patience for game in self.core.games)
            value = BoundedSpec.of(value, most)
        super().__setattr__(name, value)
        if name == "np_random":
            self.core.draw_from(value)

    def action_masks(self) -> np.ndarray:
        return action_masks(self.core.batch.game)

    def action_values(self) -> np.ndarray:
        """What each `discrete` action of a miner earns in the long run, less the best block."""
        return self.core.action_values()[0]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=None if seed is None else checks.seed(seed))
        if options:
            self._games = self._games.changed(options)
            self.core.change(self._games.each)
        self.core.reset(seed)
        return self.core.batch.observations[0].copy(), self.core.info_of(0)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        core, batch = self.core, self.core.batch
        if not batch.running[0]:
            raise ResetNeeded("call reset before step, and again when an episode has ended")
        core.step(core.reader.one(action))
        core.viewer.remember()
        truncated = not batch.running[0]
        observation = batch.observations[0].copy()
        return observation, core.rewards().item(0), False, truncated, core.info_of(0)

    def render(self) -> Any:
        return self.core.viewer.frame(0)


class MinerEnv(_Env):
    """`dpp_gym/Miner-v0`: one miner among honest ones.

    The agent builds each block with probability `share`. One step is one of its turns; the
    other miners' blocks pass inside the step. Keywords are the game's settings, and so are the
    `options` of `reset`, which hold from that episode on.

    ## Actions
    All zeros is honest. A deviation that `allow` leaves out is played honestly.

    - `actions="menu"`: `MultiDiscrete`, one `Select`, one `Withhold` and one `Pad`. With tips or
      sizes, a `Fit` and a `MinTip` follow; an action may leave both out.
    - `actions="discrete"`: `Discrete`, the menu's combinations as `numpy.ravel_multi_index` counts.
    - `actions="continuous"`: `Box(-1, 1, (5,))`, laid out by `Dial`.
    - `actions="raw"`: `Box(-1, 1)`, a score for each position in the pool, then a level for each
      slot. Eligible bids go in by score, and equal scores in the honest order. A negative score
      withholds its bid. A positive level puts a fake bid in a free slot: from the price (level
      near 0) to `fake_bid_cap` times the price (level 1). With sizes, a bid that does not fit is
      skipped, and two numbers follow the scores: one fake bid's level, and its part of the room.

    ## Observations
    float32, laid out by `MinerSees`. With raw actions, every pending bid follows as a multiple of
    the price, in random order, padded with zeros; and with sizes, each one's size over capacity.
    Under a rule with memory, its 16 numbers come next, each x as sign(x) log(1 + |x|).
    With a `run_length` above 1, the part of the run that is left after this block follows, and
    with a `lookahead`, a 0 or 1 for each coming turn: whether it is the miner's.
    After all that come the settings that `observe` names.

    ## Reward
    The block's revenue, less what is burned and what the fake bids cost. `info` has the honest
    twin's reward for the same block, and the block, price and twin's price of the next turn.
    With `reward="gain"` it is that less the twin's, rescaled, and `info` has the `payoff`.
    `reward="squashed"` is that gain g as sign(g) log(1 + |g|).

    ## Episode end
    Truncation, once the next turn lies past `horizon` blocks.
    """

    roles, _id = ("miner",), "dpp_gym/Miner-v0"


class WithShares:
    """For an environment of miners: it takes `shares` in place of `share`."""

    def __init__(self, *arguments: Any, shares: Sequence[float] = (0.5, 0.5), **keywords: Any):
        if names := sorted(keywords.keys() & {"share", "miners"}):
            raise errors.UnknownKeyword(
                f"unexpected keyword argument {names[0]!r}: give shares, one for each miner"
            )
        if not (checked := read_shares(shares)):
            raise errors.refusal("shares", shares, "one number or more")
        self._new_core: Callable[..., Core] = functools.partial(MinersCore, checked)
        super().__init__(*arguments, share=checked[0], **keywords)  # type: ignore[call-arg]


class MinersEnv(WithShares, _Env):
    """`dpp_gym/Miners-v0`: strategic miners with these `shares`. The rest of the miners is honest.

    One step is the block of whichever strategic miner has the turn. Its action, observation and
    reward are those of `MinerEnv`, and a `lookahead` shows it its own turns. In the twin's market
    all of these miners are honest.

    `info["miner"]` is the position in `shares` of the miner who sees the observation and moves
    next. `info["payoffs"]` has what each miner has earned in this step.
    """

    roles, _id = MinerEnv.roles, "dpp_gym/Miners-v0"


class BidderEnv(_Env):
    """`dpp_gym/Bidder-v0`: one bidder among truthful ones.

    One step is one new bidder with a private value, one of that block's bidders. It is myopic:
    the price moves on as if it had been truthful. Keywords are the game's settings.

    With `role="repeat-bidder"` it holds `bids` of each block's bids, and they do move the price.
    With `role="patient-bidder"` a bid of nothing waits one block, for up to `patience` blocks.

    ## Actions
    Zero is truthful. A deviation that `allow` leaves out is played truthfully.

    - `actions="menu"` or `"discrete"`: `Discrete`, one `Bid`, which goes for all of its bids.
    - `actions="raw"`: `Box(-1, 1, (bids,))`. Entry a bids the truthful bid times (1 + a) / (1 - a).
    - `actions="continuous"`: `Box(-1, 1, (1,))`, one such entry for all of its bids.

    ## Observations
    float32, laid out by `BidderSees`. With raw actions, value / price follows. The bidder does
    not see its rivals' bids.

    ## Reward
    Value less payment if the bid gets a slot, else 0. `info["twin_reward"]` is what the truthful
    bid would have earned in the same block. With a mempool, the step in which a bid is placed
    lasts until that bid would expire. The other kinds of `reward` are as for the miner.

    ## Episode end
    Truncation after `horizon` blocks.
    """

    roles, _id = ("bidder", "repeat-bidder", "patient-bidder"), "dpp_gym/Bidder-v0"


def env_of(game: Game) -> _Env:
    """The environment of a game that is already checked and loaded."""
    env = object.__new__(MinerEnv if game.player.is_miner else BidderEnv)
    env._open([game], None, "payoff")
    return env
