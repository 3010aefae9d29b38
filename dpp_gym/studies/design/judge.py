"""The tests that a rule goes through, from the cheapest to the dearest. All run as cells."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from dpp_gym.audit.probe import Detail
from dpp_gym.inputs import checks
from dpp_gym.report.words import optimum_range, witness_gain
from dpp_gym.results import CellResult, Keywords, Standing
from dpp_gym.studies.design import tasks
from dpp_gym.studies.design.candidates import Candidate
from dpp_gym.studies.design.spec import DesignSpec
from dpp_gym.studies.sweep.ledger import Ledger

_FEW_EPISODES, _EPISODES = 8, 32
_LIKELIEST = 2  # markets that are solved in full before the others
Place = tuple[Candidate, int]  # A rule in one of its markets


class Judge:
    def __init__(self, spec: DesignSpec, ledger: Ledger) -> None:
        self.spec, self._ledger = spec, ledger
        self._afresh = {"seed": (spec.seed + 1) % (checks.MAX_SEED + 1)}

    def screen(self, rules: Sequence[Candidate]) -> None:
        self._simulate(rules, {"episodes": _FEW_EPISODES}, "blocks_to_settle" in self.spec.limits)
        self.solve_roughly([rule for rule in rules if not rule.errors])

    def solve_roughly(self, rules: Sequence[Candidate]) -> None:
        for role in self.spec.roles:
            for (rule, market), answer in self._ask(
                _everywhere(rules), {}, role, tasks.roughly_solved
            ):
                rule.note(
                    market, role, _rough_standing(answer), is_rough=answer["gain"] is not None
                )

    def solve(self, rule: Candidate) -> None:
        """In full, and first where it is likeliest to fail."""
        places = sorted(_everywhere([rule]), key=lambda place: -(rule.gain_in(place[1]) or 0))
        for group in (places[:_LIKELIEST], places[_LIKELIEST:]):
            if not rule.miss:
                self._audit(group, {"episodes": _FEW_EPISODES}, self.spec.roles[0])
        rule.stage = "solved"

    def measured_afresh(self, point: Keywords, markets: list[Keywords]) -> Candidate:
        """Honest play, on draws that the search has not seen."""
        rule = Candidate(self.spec, point, markets)
        self._simulate([rule], self._afresh | {"episodes": _EPISODES}, settles=True)
        return rule

    def certify(self, rule: Candidate) -> None:
        """Audit it on new draws, for both roles."""
        places = _everywhere([rule])
        self._audit(places, self._afresh, "miner")
        self._audit(places, self._afresh | {"episodes": _EPISODES}, "bidder")
        rule.stage = "afresh"

    def _simulate(self, rules: Sequence[Candidate], changes: Keywords, settles: bool) -> None:
        for task in (tasks.simulated, *[tasks.surged] * settles):
            for (rule, market), answer in self._ask(_everywhere(rules), changes, "miner", task):
                rule.found[market].update(answer)

    def _audit(self, places: list[Place], changes: Keywords, role: str) -> None:
        for (rule, market), result in self._ask(places, changes, role):
            rule.note(market, role, _standing_of(result))

    def _ask(
        self, places: list[Place], changes: Keywords, role: str, task: Callable | None = None
    ) -> Iterable[tuple[Place, Any]]:
        """The answers of those cells that have one. The others leave an error with their rule."""
        cells = {}
        for rule, market in places:
            try:
                point = self.spec.point(rule.point, rule.markets[market], role) | changes
                cell = self.spec.points.cell(point)
                cells[rule, market] = dataclasses.replace(cell, task=task, detail=Detail.GAIN)
            except ValueError as error:
                rule.errors.append(str(error))
        answers = self._ledger.answer(list(cells.values()))
        for (place, cell), answer in zip(cells.items(), answers, strict=True):
            if answer is None:
                place[0].errors.append(self._ledger.errors[cell.key])
            else:
                yield place, answer


def _rough_standing(answer: Keywords) -> Standing:
    """It guides the search. Only an audit gives a word other than `unknown`."""
    return {
        "overall": "unknown",
        "gain": answer["gain"],
        "error": None,
        "optimum_range": None,
        "absolute": answer["absolute"],
        "witness": None,
        "reason": answer["reason"] or "its gain is from a rough solve, and was not played",
    }


def _everywhere(rules: Sequence[Candidate]) -> list[Place]:
    return [(rule, market) for rule in rules for market in range(len(rule.markets))]


def _standing_of(result: CellResult) -> Standing:
    gain = result["optimal_gain"]
    if result["witness"] and (gain is None or gain < result["gain"]["low"]):
        gain = witness_gain(result)["mean"]
    is_unknown = result["overall"] == "unknown"
    return {
        "overall": result["overall"],
        "gain": gain,
        "error": result["solver"]["error"],
        "optimum_range": list(ends) if (ends := optimum_range(result)) else None,
        "absolute": result["gain"]["absolute"],
        "witness": result["witness"],
        "reason": result["solver"]["reason"] if is_unknown else None,
    }
