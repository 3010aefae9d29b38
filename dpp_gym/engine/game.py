"""A game: a setup, what honest play shows about its market, and the window of an audit."""

import dataclasses
import functools
from typing import Any, Self

from dpp_gym.engine.calibration import Calibration, calibrate, honest_market_of
from dpp_gym.engine.fitting import fit_of, fitted_market
from dpp_gym.engine.player import Window
from dpp_gym.engine.settling import ramp_in
from dpp_gym.engine.setup import Asked, Setup
from dpp_gym.inputs import errors
from dpp_gym.markets import Market
from dpp_gym.markets.demand import UNFITTED
from dpp_gym.results import Fit
from dpp_gym.settings import AuditSettings


class Game(Setup[Asked]):
    """Making one takes short honest runs, unless `calibration` is already that of its market."""

    def __init__(
        self, settings: Asked, market: Market | None = None, calibration: Calibration | None = None
    ) -> None:
        super().__init__(settings, market)
        if self.market.demand is UNFITTED:
            super().__init__(self.settings, self._fitted_market())
        if calibration is None or calibration.honest_market != honest_market_of(self):
            calibration = calibrate(self)
        self.calibration = calibration
        self.alpha, self.initial_price = calibration.alpha, calibration.initial_price
        self.initial_memory = calibration.initial_memory
        self.reference_price = calibration.settled.level
        self.settled_memory = calibration.settled.memory
        self.target, self.mean_tip = calibration.target, calibration.mean_tip
        self.settling = calibration.settling + self.mechanism.shared_blocks + 4 * self.patience
        """The blocks after which the whole market has forgotten how it started."""
        self.window = Window(self._burn_in(), self.horizon)

    def _fitted_market(self) -> Market:
        settings = dataclasses.replace(self.settings, initial_price=None, bids=1)
        return fitted_market(self, lambda market: Game(settings, market))

    @functools.cached_property
    def fit(self) -> Fit | None:
        return fit_of(self)

    def _burn_in(self) -> int:
        asked = self.settings.burn_in if isinstance(self.settings, AuditSettings) else None
        if not self.market.demand.scheduled:
            return self.settling if asked is None else asked
        if asked:
            raise errors.refusal("burn_in", asked, "0 where demand is a shock or a replay")
        return 0

    @property
    def ramp(self) -> float | None:
        """The window's honest price over the settled one, less 1, or None. It plays two runs."""
        return ramp_in(self, self.window, self.calibration.settled)

    @property
    def against(self) -> Any:
        """The agent that gains are measured against, or None for the honest one."""
        return getattr(self.settings, "against", None)

    def changed(self, **settings: Any) -> Self:
        """The same demand and values, with other settings of the mechanism, player or audit."""
        changed = dataclasses.replace(self.settings, **settings)
        return type(self)(changed, self.market, self.calibration)

    def played_by(self, actions: str | None) -> Self:
        """This game for an agent that has its own kind of actions."""
        return self if actions in (None, self.settings.actions) else self.changed(actions=actions)


AuditedGame = Game[AuditSettings]
