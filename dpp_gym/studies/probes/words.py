"""Probes in plain words. The terminal and the page say the same thing."""

from collections.abc import Sequence

from dpp_gym.report import words
from dpp_gym.report.outline import Outline, Paragraph, ending
from dpp_gym.results import ProbeResult, Probes
from dpp_gym.studies.probes import profiles, sentences
from dpp_gym.studies.probes.answer import answers_alone
from dpp_gym.studies.probes.limits import left_out_of, limits_of_robust
from dpp_gym.studies.probes.real_markets import beyond_the_file, on_the_chain
from dpp_gym.studies.probes.tables import player_of, tables_of

_MOST_IN_FULL = 2  # Of more probes, or of trained ones, the paragraphs are printed on request.
VERDICTS = {
    "profitable": "the whole 99% interval of this agent's gain lies above the tolerance",
    "robust": "by the solver, neither this agent nor any other gains more",
    "none_found": "this agent is not shown to gain more than the tolerance, but another might",
}


def title(result: ProbeResult) -> str:
    parts = result["mechanism"], player_of(result), words.market_name(result["settings"])
    return ", ".join(filter(None, parts))


def summary(result: ProbeResult) -> str:
    """It can be read alone."""
    return " ".join(filter(None, [paragraph(result), left_out_of([result])]))


def paragraph(result: ProbeResult) -> str:
    """First what the agent does and what that earns. `left_out_of` has the rest of its summary."""
    if "alone" in result:
        parts = [profiles.paragraph(result)]
    else:
        parts = [profiles.without_equilibrium(result)] if "profile" in result else []
        parts.append(sentences.paragraph(result))
    return " ".join(filter(None, [*parts, on_the_chain(result)]))


def answers(results: Sequence[ProbeResult]) -> list[str]:
    others = [each for each in results if "alone" not in each]
    said = profiles.answers([each for each in results if "alone" in each])
    said += [profiles.without_equilibrium(each) for each in others if "profile" in each]
    warnings = dict.fromkeys(filter(None, map(beyond_the_file, results)))
    return [*said, *answers_alone(others), *warnings]


def heading(results: Sequence[ProbeResult]) -> str:
    settings, burn_in = results[0]["settings"], max(result["burn_in"] for result in results)
    after = f", after a burn-in of up to {burn_in:,} that is not counted" if burn_in else ""
    market = words.market_line(*(result["settings"] for result in results))
    horizons = sorted({result["settings"]["horizon"] for result in results})
    blocks = f"{'up to ' if len(horizons) > 1 else ''}{horizons[-1]:,} blocks{after}"
    measure = f"Gains are over {settings['against']!r}" if settings["against"] else ""
    return ". ".join(filter(None, [market, f"Episodes of {blocks}", measure]))


def outline(document: Probes) -> Outline:
    results = document["probes"]
    is_brief = len(results) > _MOST_IN_FULL or "training" in results[0]
    yield Paragraph("\n".join(answers(results)))
    yield from tables_of(results)
    yield "\n".join(filter(None, [limits_of_robust(results), f"Market: {heading(results)}."]))
    for result in results:
        yield Paragraph(paragraph(result), f"{title(result)}:", is_detail=is_brief)
    if left_out := left_out_of(results):
        yield Paragraph(left_out, is_detail=is_brief)
    yield from ending(document)
