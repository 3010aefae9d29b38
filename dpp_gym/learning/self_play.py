"""Training one policy that all the `miners` play.

A higher gain is no progress here, as a cartel has the highest. So of the policies at the rounds'
ends, the one with the least regret in the solver's model is kept. The learner never sees the
solver's strategy.
"""

import math
from collections.abc import Sequence
from pathlib import Path

from dpp_gym.audit.best_response import against_the_profile
from dpp_gym.engine.game import Game
from dpp_gym.engine.provenance import settings_of_all
from dpp_gym.learning.checkpoints import (
    Checkpoint,
    Trained,
    checkpoint_of,
    pauses_in_a_round,
    trained,
)
from dpp_gym.learning.hyperparameters import hyperparameters_for
from dpp_gym.learning.stopping import NEARLY_NOTHING
from dpp_gym.players.finding import find_agent
from dpp_gym.players.lineups import in_seat
from dpp_gym.players.policy import MixedPolicy, Network, Policy
from dpp_gym.report import steps
from dpp_gym.results import Stop
from dpp_gym.settings import LearnSettings
from dpp_gym.solver.answers import Unsolved
from dpp_gym.solver.solve import solve_roughly

_EPISODES = 16  # Of a checkpoint. Every block of an episode is a decision.
_MOST_ROUNDS, _ROUNDS_WITHOUT_A_MODEL = 8, 3
# Small miners all change their play for far less than the tolerance.
_NO_REGRET = NEARLY_NOTHING / 10
_PATIENCE = 2  # Training ends after this many rounds without progress.
_PROGRESS = 0.8  # A round makes progress if it cuts the regret to this part.


def train_by_self_play(
    games: Sequence[Game[LearnSettings]], seed: int, log_folder: Path | None = None
) -> Trained:
    """In one round of the settings' `steps`, or else in rounds until the regret stops falling."""
    from dpp_gym.learning.ppo import Learner, learning  # PyTorch takes seconds to load.
    from dpp_gym.learning.training_env import SelfPlayEnv

    settings, checkpoints = games[0].settings, list[Checkpoint]()
    hyper = hyperparameters_for(games[0], settings.steps, settings.hyper)
    with learning(log_folder) as logger:
        market = SelfPlayEnv(games, hyper.lanes, seed)
        learner = Learner(market, hyper, seed, _start_of(settings), logger)
        ends: list[tuple[float, Checkpoint]] = []
        while not (stopped := _why_stop([regret for regret, _ in ends], settings.steps)):
            with steps.step("training" if settings.steps else f"training round {len(ends) + 1}"):
                for _ in pauses_in_a_round(learner, bool(settings.steps)):
                    forms = _forms_of(learner.network(), games, hyper.cutoff)
                    checkpoints.append(checkpoint_of(forms[0], learner, games, seed, _EPISODES))
                regrets = {policy: rough_regret(policy, games) for policy in forms}
                mixing_helps = regrets[forms[0]] + _NO_REGRET <= regrets[forms[-1]]
                if (best := forms[0 if mixing_helps else -1]) is not forms[0]:
                    checkpoints[-1] = checkpoint_of(best, learner, games, seed, _EPISODES)
                ends.append((regrets[best], checkpoints[-1]))
    _, kept = min(reversed(ends), key=lambda end: end[0])
    return trained(kept, checkpoints, learner, seed, stopped)


def _start_of(settings: LearnSettings) -> Network | None:
    start = getattr(settings, "start_from", None)
    return start and start.behaviour.network


def _forms_of(network: Network, games: Sequence[Game], cutoff: float) -> list[Policy]:
    """The policy as it is trained, which draws a menu's actions, and then the most likely ones."""
    settings = settings_of_all(games)
    mixed = [MixedPolicy(settings, network, cutoff=cutoff)] if len(network.menu_sizes) else []
    return [*mixed, Policy(settings, network)]


def rough_regret(policy: Policy, games: Sequence[Game[LearnSettings]]) -> float:
    """The largest in any of the games, on one small sample. Infinite if the solver has none."""
    if games[0].settings.skip_solver:
        return math.inf
    agent = find_agent(policy)
    seated = (in_seat(game, [agent] * game.miners, 0) for game in games)
    found = [solve_roughly(against_the_profile(game), seed=0) for game in seated]
    return max(math.inf if isinstance(each, Unsolved) else each.gain for each in found)


def _why_stop(regrets: list[float], steps: int | None) -> Stop | None:
    """From the regret after each round so far."""
    if not regrets:
        return None
    if steps:
        return "steps"
    if regrets[-1] <= _NO_REGRET:
        return "optimum"
    if math.isinf(regrets[-1]):
        return "limit" if len(regrets) >= _ROUNDS_WITHOUT_A_MODEL else None
    earlier, latest = regrets[:-_PATIENCE], regrets[-_PATIENCE:]
    if earlier and min(latest) > _PROGRESS * min(earlier):
        return "plateau"
    return "limit" if len(regrets) >= _MOST_ROUNDS else None
