"""`unravel`: does one side's deviation set off the other's?"""

import dataclasses
import functools
from typing import Any

from dpp_gym.inputs import errors
from dpp_gym.report import pages, storage
from dpp_gym.report.outline import outlined_by
from dpp_gym.report.storage import Out
from dpp_gym.results import Unravellings
from dpp_gym.settings import AGENT_SETTINGS, UnravelSettings
from dpp_gym.studies.plan import all_games, rehearse
from dpp_gym.studies.processes import Workers
from dpp_gym.studies.runs import Run
from dpp_gym.studies.unravel import words
from dpp_gym.studies.unravel.dynamics import best_response_dynamics

_HORIZON = 1000
_REFUSED = "role", *AGENT_SETTINGS, "miners", "myopic", "tensorboard", "markets", "observe", "trace"


@outlined_by(words.outline, UnravelSettings)
def unravel(*, out: Out = None, progress: bool = False, **settings: Any) -> Unravellings:
    """Alternate best replies of miners and bidders, learned by PPO, from honest play.

    Miners may only `select`, unless `allow` says otherwise. Writes a run folder, by default a new
    one under `runs/`.
    """
    checked = UnravelSettings.from_keywords(settings)
    for name in _REFUSED:
        if getattr(checked, name):
            raise errors.refusal(name, getattr(checked, name), "unset for unravel")
    first = dataclasses.replace(checked, role="miner", allow=checked.allow or "select")
    games = all_games(first)
    if checked.horizon is None and not games[0].market.demand.scheduled:
        games = [game.changed(horizon=_HORIZON) for game in games]
    folder = storage.new_run_folder(out)
    for game in games:
        rehearse(game)
    tasks = [functools.partial(best_response_dynamics, game) for game in games]
    run = Run("chains", words.summary, _files)
    return run.each([[game] for game in games], tasks, folder, progress, Workers(checked.jobs))


def _files(document: Unravellings, _: object) -> dict[str, str]:
    page = pages.render("unravel/page.html", document=document, rows=words.round_rows)
    return {"report.html": page}
