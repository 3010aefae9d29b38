"""What can be known of a game whichever agent is audited in it: the optimum, and built-in play."""

import functools

from dpp_gym.audit import budget, fit
from dpp_gym.audit.choosing import choose
from dpp_gym.audit.holder import best_targets, holder_for, why_no_holder
from dpp_gym.audit.optimal import solved_agent
from dpp_gym.audit.racing import shortened
from dpp_gym.audit.trials import Trial
from dpp_gym.audit.verdict import counted_gain, is_witness
from dpp_gym.engine.game import AuditedGame
from dpp_gym.planning.target_prices import Targets
from dpp_gym.players.agents import Agent
from dpp_gym.players.finding import baselines_for, find_agent
from dpp_gym.players.lineups import lineup_of
from dpp_gym.solver.answers import Answer, Proved, Unsolved, for_any_play
from dpp_gym.solver.solve import solve_game


class Evidence:
    """Each part is found when it is first needed, and never changes after that."""

    def __init__(
        self, game: AuditedGame, audited_episodes: int = 0, is_brief: bool = False
    ) -> None:
        """Give `audited_episodes` if the solver's agent is also the one to be audited.

        If it `is_brief`, challengers that only a report shows play few episodes.
        """
        self.game, self._audited_episodes, self._is_brief = game, audited_episodes, is_brief
        self.rival: Agent | None = game.settings.against
        self._by_burn_in = {game.window.burn_in: self}

    @functools.cached_property
    def from_honest(self) -> "Evidence":
        """The evidence on the same game without a rival."""
        return Evidence(self.game.changed(against=None)) if self.rival else self

    def with_burn_in(self, burn_in: int) -> "Evidence":
        """The words on an agent are about its own window, which may lack the game's burn-in."""
        if burn_in not in self._by_burn_in:
            self._by_burn_in[burn_in] = Evidence(self.game.changed(burn_in=burn_in))
        return self._by_burn_in[burn_in]

    @functools.cached_property
    def proposal(self) -> Answer:
        """The solver's answer before any play. Its gain is over honest play, or over a profile."""
        settings = self.game.settings
        if settings.skip_solver:
            return Unsolved("skipped")
        if self._rival_is_only_played:
            return self.from_honest.proposal
        return solve_game(self.game, settings.seed)

    @property
    def _rival_is_only_played(self) -> bool:
        """The solver's model has the rival itself only where that is a profile's own agent."""
        return bool(self.rival) and not lineup_of(self.game)

    @functools.cached_property
    def for_a_trace(self) -> Answer | None:
        """The answer that gives a trace its regrets, if a trace is asked for."""
        return for_any_play(self.proposal) if self.game.settings.trace else None

    @property
    def solver_sees_a_gain(self) -> bool:
        proposal = self.proposal
        return not isinstance(proposal, Unsolved) and proposal.gain > self.game.settings.tolerance

    @property
    def is_proved(self) -> bool:
        """Whether the optimum needs no play. A gain over a rival always does."""
        return isinstance(self.proposal, Proved) and not self.rival

    @functools.cached_property
    def solvers_trial(self) -> Trial | None:
        """The first look at the solver's agent, if there is an optimum for play to check."""
        if isinstance(self.proposal, Unsolved) or self.is_proved:
            return None
        episodes = budget.for_solvers_agent(self.game, self._audited_episodes)
        agent, traced = solved_agent(self.proposal), self.game.settings.trace
        if not self._audited_episodes:
            return Trial.of(self.game, agent, episodes, in_detail=True, with_harm=False)
        valued_by = self.for_a_trace
        return Trial.of(
            self.game, agent, episodes, in_detail=True, traced=traced, valued_by=valued_by
        )

    @functools.cached_property
    def confirmed_trial(self) -> Trial | None:
        """`solvers_trial`, played on until the gain that the solver sees can show."""
        trial, optimum = self.solvers_trial, self.optimum
        if (
            not trial
            or isinstance(optimum, Unsolved)
            or optimum.gain <= self.game.settings.tolerance
        ):
            return trial
        return trial.played_on(budget.most_to_confirm(trial.game, trial.agent.plans), optimum.gain)

    @functools.cached_property
    def optimum(self) -> Answer:
        return self.optimum_after(self.solvers_trial)

    def optimum_after(self, solvers_trial: Trial | None) -> Answer:
        """The proposal, if that play of the solver's agent bears it out."""
        if solvers_trial is None:
            return self.proposal
        if self._rival_is_only_played:
            return fit.over_a_rival(self.from_honest.optimum, self._rivals_trial, self.game)
        return fit.fitted(self.proposal, solvers_trial)

    @functools.cached_property
    def _rivals_trial(self) -> Trial:
        """The rival's play beside an honest twin."""
        assert self.rival
        burn_in = self.game.window.burn_in
        game = self.game.changed(against=None, allow=self.rival.allow, burn_in=burn_in)
        return Trial.of(game, self.rival, game.settings.episodes)

    @functools.cached_property
    def targets(self) -> Targets | None:
        """The best target prices that a search finds for a miner who holds a price."""
        can_hold = self.game.player.is_miner and not why_no_holder(self.game)
        return best_targets(self.game) if can_hold else None

    @functools.cached_property
    def holder(self) -> Agent:
        return holder_for(self.game, self.from_honest.targets)

    @functools.cached_property
    def challengers(self) -> tuple[Trial, ...]:
        """First looks at the baselines that deviate here, the holder, and a solver's best guess."""
        return self._challengers(self.game)

    @property
    def challengers_for_a_report(self) -> tuple[Trial, ...]:
        if not self._is_brief:
            return self.challengers
        return self._challengers(self.game.changed(episodes=budget.for_a_brief_report(self.game)))

    def _challengers(self, game: AuditedGame) -> tuple[Trial, ...]:
        def challenge(agent: Agent, plans: bool = False) -> Trial:
            return Trial.of(game, agent, budget.for_challenger(game, plans))

        proposal, (honest, *deviating) = self.proposal, baselines_for(game)
        agents = list(map(find_agent, [honest, *deviating] if self.rival else deviating))
        holders = [] if why_no_holder(game) else [self.holder]
        if lineup_of(game):  # Play among rivals is slow, so short episodes pick one challenger.
            short, every = shortened(game, "menu"), agents + holders
            best = choose(short, every, budget.for_each_candidate(short, 3 * len(every)))[0]
            return (challenge(best, plans=True),)
        trials = list(filter(_deviates, map(challenge, agents)))
        trials += [challenge(holder, holder.plans) for holder in holders]
        if isinstance(proposal, Unsolved) and proposal.agent:
            trials += filter(_deviates, [challenge(solved_agent(proposal))])
        return tuple(trials)

    def is_witness(self, trial: Trial) -> bool:
        found, tolerance = trial.measurement, self.game.settings.tolerance
        counted = counted_gain(found, self.optimum, self.solver_sees_a_gain, tolerance)
        return is_witness(found, counted, tolerance)


def _deviates(trial: Trial) -> bool:
    """A deviation in the burn-in is not counted as drift, and shows only in the gain."""
    return bool(trial.episodes["deviations"].any() or trial.gain.mean)
