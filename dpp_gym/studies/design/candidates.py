"""A rule under test: what is known of it in each market, and what speaks against it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from dpp_gym.report.words import amount
from dpp_gym.results import InMarket, Keywords, Overall, Standing, TestedHow, TestedRule
from dpp_gym.studies.design.spec import LIMITS, DesignSpec, label_of
from dpp_gym.studies.sweep.toml_file import nested

_HOPELESS = 6.0  # The excess of what cannot be measured


class Test(NamedTuple):
    kind: str
    excess: float
    """Above 0 it has failed. It is a logarithm, so that the optimiser sees a slope everywhere."""
    objection: str


@dataclass(eq=False)
class Candidate:
    spec: DesignSpec
    point: Keywords
    markets: list[Keywords]
    stage: TestedHow = "screened"
    errors: list[str] = field(default_factory=list)
    found: list[InMarket] = field(init=False)
    """For each market."""
    _rough: set[tuple[int, str]] = field(default_factory=set)
    """The markets and roles whose gain is known only from a rough solve."""

    def __post_init__(self) -> None:
        self.found = [{"market": market} for market in self.markets]

    @property
    def welfare(self) -> float:
        return sum(each.get("welfare_ratio", 0) for each in self.found) / len(self.found)

    def worst(self, figure: str) -> float:
        """Infinite if some market has none: the price never settles, or nothing compares."""
        figures = [each.get(figure) for each in self.found]
        return max(each if isinstance(each, int | float) else math.inf for each in figures)

    def note(self, market: int, role: str, standing: Standing, is_rough: bool = False) -> None:
        (self._rough.add if is_rough else self._rough.discard)((market, role))
        self.found[market].update({"miner": standing} if role == "miner" else {"bidder": standing})

    def gain_in(self, market: int) -> float | None:
        """The most that the first deciding role is known to gain."""
        standing = self._standing(market, role := self.spec.roles[0])
        if standing is None:
            return None
        return 0.0 if self._likely_word(standing, market, role) == "vacuous" else standing["gain"]

    def _likely_word(self, standing: Standing, market: int, role: str) -> Overall:
        """The audit's word, or the one that a rough solve suggests."""
        if (market, role) not in self._rough:
            return standing["overall"]
        if (standing["gain"] or 0) > self.spec.tolerance:
            return "exploitable"
        return "vacuous" if standing["absolute"] else "robust"

    @property
    def objections(self) -> list[str]:
        """The weightiest first."""
        tests = sorted(self._tests(), key=lambda test: -test.excess)
        return [test.objection for test in tests if test.excess > 0]

    @property
    def excesses(self) -> dict[str, float]:
        """The worst of each kind of test."""
        tests = list(self._tests())
        return {
            kind: max((test.excess for test in tests if test.kind == kind), default=_HOPELESS)
            for kind in ("gain", *self.spec.limits)
        }

    @property
    def miss(self) -> float:
        """0 if it has passed every test so far."""
        return sum(max(0.0, test.excess) for test in self._tests())

    def _tests(self) -> Iterator[Test]:
        for error in dict.fromkeys(self.errors):
            yield Test("gain", 2 * _HOPELESS, error)
        for market, found in enumerate(self.found):
            where = f"In the market ({label_of(found['market'])})"
            for test in (*self._limit_tests(found), *self._gain_tests(market)):
                yield test._replace(objection=f"{where} {test.objection}")

    def _limit_tests(self, found: InMarket) -> Iterator[Test]:
        for name, most in self.spec.limits.items():
            if isinstance(figure := found.get(name), int | float):
                excess, size = _excess(figure, most), f"is {figure:.4g}"
            else:
                excess, size = _HOPELESS, "has no finite value"
            if name in found:
                yield Test(name, excess, f"{name} {size}, and the limit is {most:g}")

    def _gain_tests(self, market: int) -> Iterator[Test]:
        for role in self.spec.roles:
            if not (standing := self._standing(market, role)):
                continue
            overall, gain = self._likely_word(standing, market, role), standing["gain"]
            excess = _HOPELESS if gain is None else _excess(gain, self.spec.tolerance)
            if overall == "vacuous" and not self.spec.allow_vacuous:
                objection = f"an honest {role} earns nothing, so the market does not test the rule"
                yield Test("gain", _HOPELESS, objection)
            elif overall in ("robust", "vacuous"):
                yield Test("gain", min(excess, -0.01), "")
            elif overall == "exploitable":
                size = amount(gain or 0, standing["absolute"]).lstrip("+")
                source = "" if standing["witness"] else ", by a rough solve"
                yield Test("gain", max(excess, 0.1), f"a {role} gains {size}{source}")
            else:
                why = standing["reason"]
                objection = f"the solver cannot show that a {role} gains nothing: {why}"
                yield Test("gain", max(excess, 0.1), objection)

    def _standing(self, market: int, role: str) -> Standing | None:
        found = self.found[market]
        return found.get("miner") if role == "miner" else found.get("bidder")

    def record(self) -> TestedRule:
        worst = {name: self.worst(name) for name in LIMITS}
        finite = {name: each if math.isfinite(each) else None for name, each in worst.items()}
        objections = self.objections
        return {
            "settings": nested(self.point),
            "welfare_ratio": None if self.errors else self.welfare,
            "worst_gain": _highest([self.gain_in(market) for market in range(len(self.found))]),
            "off_chain_gain": finite["off_chain_gain"],
            "price_volatility": finite["price_volatility"],
            "blocks_to_settle": finite["blocks_to_settle"],
            "stage": self.stage,
            "certified": self.stage == "afresh" and not objections,
            "objections": objections,
            "markets": self.found,
        }


def _highest(gains: list[float | None]) -> float | None:
    known = [gain for gain in gains if gain is not None]
    return max(0.0, *known) if len(known) == len(gains) else None


def _excess(figure: float, most: float) -> float:
    floor = 0.2 * most + 1e-12  # Far below the limit, differences do not matter.
    return min(_HOPELESS, math.log((max(0.0, figure) + floor) / (most + floor)))


def frontier_of(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Of those that pass, each that no other beats in both welfare and off-chain gain."""
    frontier: list[Candidate] = []
    passing = [each for each in candidates if not each.miss]
    for each in sorted(passing, key=lambda each: (-each.welfare, each.worst("off_chain_gain"))):
        if not frontier or each.worst("off_chain_gain") < frontier[-1].worst("off_chain_gain"):
            frontier.append(each)
    return frontier
