"""`reproduce`: the paper's experiments and claims."""

from typing import Any

from dpp_gym import checks, storage
from dpp_gym.paper.claims import check_claims
from dpp_gym.paper.experiments import Experiments
from dpp_gym.paper.static_table import measure_table
from dpp_gym.report.reproduction import reproduction_page
from dpp_gym.storage import Out


def reproduce(*, out: Out = None, seed: int = 0) -> dict[str, Any]:
    """Repeat every experiment in the paper, and say which of its claims hold.

    Writes a run folder with the page of figures, by default a new one under `runs/`.
    """
    seed = checks.seed(seed)
    folder = storage.new_run_folder(out)
    experiments = Experiments(seed)
    document = {
        "format": storage.FORMAT,
        "claims": check_claims(experiments),
        "static_mechanisms": measure_table(seed),
        "settings": {"seed": seed},
        "versions": storage.versions(),
    }
    page = reproduction_page(document, experiments)
    return storage.save_run(folder, document, {"report.html": page})
