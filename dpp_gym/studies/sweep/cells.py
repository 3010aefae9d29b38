"""One cell of a sweep: what identifies it, and how it is answered."""

import contextlib
import functools
import hashlib
import json
import tempfile
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import dpp_gym
from dpp_gym.audit.choosing import choose
from dpp_gym.audit.evidence import Evidence
from dpp_gym.audit.optimal import with_rival
from dpp_gym.audit.play import examined
from dpp_gym.audit.probe import Detail, audit, honest_means
from dpp_gym.audit.profiles import audit_made, audit_profile
from dpp_gym.engine.game import Game
from dpp_gym.inputs import plugins
from dpp_gym.learning.audited import train_and_audit
from dpp_gym.markets import Market
from dpp_gym.mechanisms.loaded import Loaded
from dpp_gym.players import finding
from dpp_gym.players.finding import HOLDER, MADE_FOR_A_GAME, OPTIMAL
from dpp_gym.players.games import with_plugins
from dpp_gym.players.policy import Policy
from dpp_gym.report import storage
from dpp_gym.settings import LearnSettings
from dpp_gym.solver.proofs import honesty_is_best
from dpp_gym.solver.solve import why_not_covered
from dpp_gym.studies.sweep.user_files import UserFiles, mirrored

PPO, BASELINES = "ppo", "baselines"
MADE_IN_A_CELL = (*MADE_FOR_A_GAME, PPO, BASELINES)
_HONEST_EPISODES = 8
# A cluster's worker may have threads, but PyTorch's random numbers belong to the process.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, eq=False)
class Cell:
    point: dict[str, Any]
    """Its value of every key in the sweep's file, as written there."""
    settings: dict[str, Any]
    """With a `UserFiles` for each file of code."""
    agent: str | UserFiles
    seeds: tuple[int, ...]
    mechanism: Loaded
    market: Market
    method: int
    """See `method_of`."""
    honest_allocation: str
    """That of the market without a player. A miner's gain may be measured against another."""
    task: Callable[[Game[LearnSettings], str], Mapping[str, Any]] | None = None
    """What to find out about the game and the agent, if not an audit. It may have a `policy`."""
    detail: Detail = Detail.DRIFT
    version: str = dpp_gym.__version__

    @functools.cached_property
    def key(self) -> str:
        """Changes with anything that could change the answer."""
        labels = {"demand": self.market.demand.label, "values": self.market.values.label}
        parts = [self.method, self.settings | labels, self.agent, self.seeds, self.market.file]
        parts += [self.task.__name__] if self.task else []
        text = json.dumps(parts, sort_keys=True, default=UserFiles.identity)
        return hashlib.sha256(text.encode()).hexdigest()[:32]


def method_of(game: Game[LearnSettings], agent: str | UserFiles) -> int:
    """Raise it for the cells whose numbers or words a change corrects, so that those are redone.

    Method 7 bounds a history. Method 6 sought peaks only near the honest price.

    Method 5 bounds the solver's short cuts, starts where honest play settles, tests users' rules
    for hidden state, and takes a gain's unit from the game. It plans with a rule's memory, and
    plays longer with a mempool. A cell that none of those can touch keeps an older method.

    Method 1 could misplay a user's code. Methods 1 and 2 believed the solver without play, took
    small earnings for nothing, and overlooked prices that cycle. None of that touches an agent that
    is played alone in a smooth market. Up to method 3, `aimd` burned nothing, and a replay did not
    start where its chain had.
    """
    settings, declared = game.settings, game.mechanism.declared
    has_moved = game.calibration.settled.blocks > 0
    is_searched = not settings.skip_solver or agent == HOLDER
    if game.market.history and not settings.skip_solver:
        return 7
    if game.miners > 1 or (is_searched and (game.has_memory or game.patience)):
        return 5
    if _has_an_estimate(game) or not declared.is_built_in or has_moved or _has_rare_payoffs(game):
        return 5
    starts_as_recorded = game.market.first_price and settings.initial_price is None
    if starts_as_recorded or (declared.former_burn is not None and settings.burn is None):
        return 4
    is_alone = settings.skip_solver and agent != OPTIMAL
    if not is_alone or game.market.values.stepped or game.tip or game.burn >= 0.99:
        return 3
    return 2 if isinstance(agent, UserFiles) and plugins.split(agent.entry) else 1


def _has_an_estimate(game: Game[LearnSettings]) -> bool:
    if game.settings.skip_solver or why_not_covered(game):
        return False
    return game.settings.against is not None or not honesty_is_best(game)


def _has_rare_payoffs(game: Game[LearnSettings]) -> bool:
    """Whether a sample could hold no payoff at all, by a wide margin."""
    bidders = game.market.demand.usual
    chance = game.share * min(1, bidders) if game.player.is_miner else min(1, game.slots / bidders)
    return chance * game.settings.episodes * game.horizon < 100


@dataclass(frozen=True)
class Answer:
    result: Mapping[str, Any] | None
    policy: Policy | None = None
    error: str | None = None


def answer(cell: Cell, users_folder: Path | None = None) -> Answer:
    """Never raises. One thread, because sums round differently when they are split.

    On another machine, the cell runs in a copy of `users_folder` that holds the files sent along.
    """
    if cell.version != dpp_gym.__version__:
        return Answer(None, error=f"a worker has dpp-gym {dpp_gym.__version__}, not {cell.version}")
    try:
        with _ONE_AT_A_TIME, threadpool_limits(1), tempfile.TemporaryDirectory() as root:
            here = mirrored(Path(root), users_folder) if users_folder else Path()
            here.mkdir(parents=True, exist_ok=True)
            with contextlib.chdir(here):
                return _answer(cell, Path(root))
    except ValueError as error:
        return Answer(None, error=str(error))
    except BaseException as error:  # A worker gets no Ctrl-C, so a user's code has raised it.
        return Answer(None, error=plugins.describe(error))


def _answer(cell: Cell, root: Path) -> Answer:
    unpacked = {
        name: value.unpack(root) if isinstance(value, UserFiles) else value
        for name, value in (cell.settings | {"agent": cell.agent}).items()
    }
    agent = unpacked.pop("agent")
    settings = LearnSettings.from_keywords(unpacked | {"mechanism": cell.mechanism})
    game, policy = Game(with_plugins(settings), cell.market), None
    if cell.task:
        found = dict(cell.task(game, agent))
        return Answer(found, found.pop("policy", None))
    game = with_rival(game)
    if agent in MADE_FOR_A_GAME:
        result = audit_made(
            agent, game, cell.detail, set_episodes="episodes" not in unpacked
        ).result
    elif agent == PPO:
        (probe,) = train_and_audit([game], cell.seeds, cell.detail)
        ((_, result, policy),) = probe.policies
    else:
        names = finding.baselines_for(game) if agent == BASELINES else [agent]
        candidates = [examined(each, each.playing(game)) for each in map(finding.find_agent, names)]
        best, choice = choose(game, candidates, settings.episodes)
        if game.miners > 1:
            result = audit_profile(game, [best], cell.detail)[0].result | choice
        else:
            result = audit(Evidence(game), best, cell.detail).result | choice
    honest = honest_means(game, _HONEST_EPISODES)
    return Answer({**result, "honest": honest, "versions": storage.versions()}, policy)
