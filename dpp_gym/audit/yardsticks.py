"""What a profile is held against: a miner alone, the equilibrium and the cartel."""

import functools

from dpp_gym.audit.evidence import Evidence
from dpp_gym.audit.verdict import UNMODELLED_GAIN
from dpp_gym.engine.game import AuditedGame
from dpp_gym.players.lineups import alone, as_cartel
from dpp_gym.report import steps
from dpp_gym.results import Profile
from dpp_gym.solver.answers import Unsolved
from dpp_gym.solver.equilibrium import Equilibrium, solve_equilibrium
from dpp_gym.solver.solve import RoughGain, solve_without_bounds


class Yardsticks:
    """What is known of a game with `miners`, whichever profile is audited in it."""

    def __init__(self, game: AuditedGame) -> None:
        self.game, self.lone = game, Evidence(alone(game).changed(trace=0))

    @functools.cached_property
    def equilibrium(self) -> Equilibrium | Unsolved:
        settings = self.game.settings
        if settings.skip_solver:
            return Unsolved("skipped")
        return solve_equilibrium(self.game, settings.seed)

    @functools.cached_property
    def cartel(self) -> RoughGain | Unsolved:
        settings = self.game.settings
        if settings.skip_solver:
            return Unsolved("skipped")
        with steps.step("the cartel"):
            return solve_without_bounds(as_cartel(self.game), settings.seed)

    def record(self, gain: float | None, absolute: bool) -> Profile:
        """A profile's place between the equilibrium and the cartel, with no regret filled in."""
        equilibrium, cartel = self.equilibrium, self.cartel
        record: Profile = {
            **dict.fromkeys(Profile.__annotations__),  # type: ignore[typeddict-item]
            "why_no_equilibrium": equilibrium.reason if isinstance(equilibrium, Unsolved) else None,
        }
        if isinstance(equilibrium, Equilibrium) and equilibrium.absolute == absolute:
            record["equilibrium_gain"] = equilibrium.gain
        if isinstance(cartel, RoughGain) and cartel.absolute == absolute:
            record["cartel_gain"] = cartel.gain
            doubt = cartel.sampling_error + UNMODELLED_GAIN * cartel.gain
            low = record["equilibrium_gain"]
            if gain is not None and low is not None:
                differ = cartel.gain - low > doubt + self.game.settings.tolerance
                record["collusion"] = (gain - low) / (cartel.gain - low) if differ else None
        return record
