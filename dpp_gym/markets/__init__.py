"""A market: how many bidders arrive, and what each will pay."""

import os
from dataclasses import dataclass
from pathlib import Path

from dpp_gym import checks
from dpp_gym.markets.demand import DEMAND_NAMES, Demand, named_demand
from dpp_gym.markets.transactions import Transactions, read_transactions
from dpp_gym.markets.values import VALUE_NAMES, Values, is_named, named_values, scipy_values
from dpp_gym.settings import MarketSettings


@dataclass(frozen=True, eq=False)
class Market:
    demand: Demand
    values: Values
    data: Transactions | None = None
    """The file that the values come from."""


def load_market(settings: MarketSettings) -> Market:
    demand = named_demand(settings.demand)
    if demand is None:
        accepted = f"one of {', '.join(DEMAND_NAMES)}, a whole number or poisson:MEAN"
        hint = checks.suggestion(settings.demand, DEMAND_NAMES)
        raise checks.refusal("demand", settings.demand, accepted + hint)
    if is_named(settings.values):
        return Market(demand, named_values(settings.values))
    if hasattr(settings.values, "isf"):
        return Market(demand, scipy_values(settings.values))
    data = read_transactions(_existing_file("values", settings.values, VALUE_NAMES, "NAME:SCALE"))
    return Market(demand, Values.resampled(data.name, data.values), data)


def _existing_file(setting: str, spec: object, names: tuple[str, ...], forms: str) -> Path:
    if isinstance(spec, str | os.PathLike) and os.path.isfile(spec):  # noqa: PTH113 (never raises)
        return Path(spec)
    accepted = f"one of {', '.join(names)}, {forms}, or a file that exists"
    raise checks.refusal(setting, spec, accepted + checks.suggestion(spec, names))
