"""A market: how many bidders arrive, and what each will pay."""

from dataclasses import dataclass

import numpy as np

from dpp_gym.inputs import errors, paths
from dpp_gym.markets.demand import (
    DEMAND_NAMES,
    FIT,
    UNFITTED,
    Demand,
    named_demand,
    replayed_demand,
)
from dpp_gym.markets.files.headers import read_headers
from dpp_gym.markets.files.opening import OtherKind
from dpp_gym.markets.files.transactions import EXPECTED, Transactions, counted, read_transactions
from dpp_gym.markets.history import History, history_of
from dpp_gym.markets.values import VALUE_NAMES, Values, is_named, named_values, scipy_values
from dpp_gym.results import File
from dpp_gym.settings import FileSettings, MarketSettings


@dataclass(frozen=True, eq=False)
class Market:
    demand: Demand
    values: Values
    data: Transactions | None = None
    """The file that the values come from."""
    history: History | None = None
    """The headers that the demand comes from."""

    @property
    def file(self) -> File | None:
        source = self.data or self.history
        return source.file if source else None

    @property
    def first_price(self) -> float | None:
        """Where a replay's chain was at its first block, if the file shows that."""
        if self.history:
            return float(self.history.fees[0])
        return self.data.first_base_fee if self.data and self.demand.recorded is not None else None

    @property
    def real_price(self) -> float | None:
        """The median base fee of the file's blocks, if it shows any."""
        if self.history:
            return float(np.median(self.history.fees))
        fees = list(self.data.base_fees.values()) if self.data else []
        return float(np.median(fees)) if fees else None

    @property
    def unit(self) -> str | None:
        """Of prices. None where values are made up."""
        return "gwei" if self.history else self.data.account["unit"] if self.data else None

    @property
    def block_time(self) -> float | None:
        source = self.data or self.history
        return source.block_time if source else None


def check_names(settings: MarketSettings) -> None:
    """Refuse a demand or values that is neither a known name nor a file, and read nothing."""
    if named_demand(settings.demand) is None:
        _require_file("demand", settings.demand, DEMAND_NAMES, "a whole number, poisson:MEAN")
    if is_named(settings.values):
        named_values(settings.values, settings.elasticity_used)
    elif not hasattr(settings.values, "isf"):
        _require_file("values", settings.values, VALUE_NAMES, "NAME:SCALE")


def _require_file(setting: str, spec: object, names: tuple[str, ...], forms: str) -> None:
    if not paths.is_data(spec):
        accepted = f"one of {', '.join(names)}, {forms}, or a file that exists"
        raise errors.refusal(setting, spec, accepted + errors.suggestion(spec, names))


def load_market(settings: MarketSettings) -> Market:
    market = _market_of(settings)
    if market.demand is UNFITTED and market.real_price is None:
        raise ValueError(
            f"demand {FIT!r} needs values from a file that shows base fees. They are worked out "
            "from block_number, gas_price, max_fee_per_gas and max_priority_fee_per_gas"
        )
    errors.Notices().give(dropped_rows(market))
    return market


def _market_of(settings: MarketSettings) -> Market:
    check_names(settings)
    demand = named_demand(settings.demand)
    if demand is None:
        return _replayed(settings)
    if not is_named(settings.values) and paths.is_data(settings.values):
        data = _read(settings.values, settings)
        return Market(demand, Values.resampled(data.file["name"], data.values), data)
    for name in FileSettings.names():
        if getattr(settings, name) is not None:
            accepted = "unset, unless demand or values is a file"
            raise errors.refusal(name, getattr(settings, name), accepted)
    if is_named(settings.values):
        return Market(demand, named_values(settings.values, settings.elasticity_used))
    return Market(demand, scipy_values(settings.values))


def _replayed(settings: MarketSettings) -> Market:
    is_same_file = paths.is_data(settings.values) and (
        paths.expanded(settings.values).resolve() == paths.expanded(settings.demand).resolve()
    )
    if settings.values != MarketSettings.values and not is_same_file:
        accepted = "unset when demand is a file, whose blocks bring their own values"
        raise errors.refusal("values", settings.values, accepted)
    try:
        data = _read(settings.demand, settings)
    except ValueError as error:
        if not isinstance(error.__cause__, OtherKind):
            raise
        return _from_headers(settings, error)
    return Market(replayed_demand(data), Values.resampled(data.file["name"], data.values), data)


def _from_headers(settings: MarketSettings, as_transactions: ValueError) -> Market:
    try:
        headers = read_headers(
            paths.expanded(settings.demand), settings.unit, settings.block_column
        )
    except ValueError as error:
        raise (as_transactions if isinstance(error.__cause__, OtherKind) else error) from None
    history = history_of(headers)
    return Market(history.demand(), history.values(), history=history)


def _read(path: str, settings: MarketSettings) -> Transactions:
    return read_transactions(paths.expanded(path), settings)


def dropped_rows(market: Market) -> list[str]:
    """A note on the rows of the market's file that were lost, if any were."""
    if market.data:
        file, dropped = market.data.file, market.data.account["dropped"]
    elif market.history:
        file, dropped = market.history.file, market.history.dropped
    else:
        return []
    lost = {why: rows for why, rows in dropped.items() if why not in EXPECTED}
    advice = ". `dpp-gym inspect` says more" if market.data else ""
    return [f"dropped rows of {file['name']!r}: {counted(lost)}{advice}"] if lost else []
