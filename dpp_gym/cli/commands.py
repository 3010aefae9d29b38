"""The commands, each as a dataclass of its flags. A field's docstring is its help."""

from typing import Any, get_args

from dpp_gym import markets, mechanisms, settings
from dpp_gym.inputs import checks
from dpp_gym.inputs.declaring import Declared, setting
from dpp_gym.results import Overall


class Command(Declared):
    json: bool = False
    """Print one JSON document and nothing else."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self, settings.MarketSettings):
            markets.check_names(self)
            for mechanism in checks.listed(self.mechanism):
                mechanisms.check_name(mechanism)


class _Writing(Command):
    out: str | None = None
    """The folder for results and the report. An earlier run in it is never overwritten."""


def _read_words(name: str, given: object) -> list[str]:
    words = checks.listed(given) or [given]
    return [checks.one_of(name, word, get_args(Overall)) for word in words]


class _Judging(Declared):
    fail_on: Any = setting(None, "running", _read_words)
    """Exit with 3 if any overall is one of these, as in exploitable,unknown."""


class _Probing(_Writing, _Judging):
    explain: bool = False
    """Also print a paragraph on each probe."""


class Train(_Probing, settings.TrainSettings):
    """Train PPO miners and bidders, and say whether deviating pays."""


class Evaluate(_Probing, settings.AuditSettings):
    """Audit a baseline, your own agent or a saved policy."""

    agent: str
    """A baseline's name, FILE.py, FILE.py:NAME or a saved policy. With commas, one a miner."""


class Solve(_Probing, settings.AuditSettings):
    """Compute the best possible deviation, or else search for one, and check it by play."""


class Equilibrium(_Writing, settings.SeededSettings):
    """Find the equilibrium price, its welfare, and whether prices converge to it."""


class Simulate(_Writing, settings.SimulateSettings):
    """Run markets under several mechanisms, on the same draws."""


class Reproduce(_Writing):
    """Repeat the paper's experiments, and test its claims."""

    seed: int = 0
    """The same seed gives the same result."""


class Inspect(Command, settings.FileSettings):
    """Show what is read from a file of transactions."""

    file: str
    """CSV, JSON, JSON Lines or Parquet: a file, a zip, a folder or a pattern."""


class Check(Command, settings.CheckSettings):
    """Test whether a rule gives the base fees in a file of block headers."""

    file: str
    """Block headers, or a reply of eth_feeHistory."""

    def __post_init__(self) -> None:
        super().__post_init__()
        mechanisms.check_name(self.mechanism)


class Unravel(_Writing, settings.UnravelSettings):
    """Let miners and bidders learn best replies to each other, starting from honest play."""


class _Resuming(Command):
    out: str | None = None
    """The folder for cells and the report. Unset: runs/ and the file's name."""
    jobs: int | None = None
    """Local processes. Unset: one a core."""
    scheduler: str | None = setting(None, "running")
    """Run on the Dask scheduler at this address instead."""


class _FromFile(Declared):
    file: str
    """What to run, as TOML."""


class Benchmark(_Resuming):
    """Score a learner on tasks whose optima are known. The same command resumes."""

    learner: str
    """FILE.py with learn(task_id, steps, seed), FILE.py:NAME, or a name such as ppo or constant."""
    tasks: str | None = None
    """Their ids or names, with commas. Unset: all."""
    seeds: int = 3
    """Runs of each task."""
    steps: int = 100_000
    """The budget of each run."""


class Sweep(_Resuming, _FromFile, _Judging):
    """Map a grid of settings, and find thresholds. The same command resumes."""


class Design(_Resuming, _FromFile):
    """Search a family of rules for the best that no miner can exploit. The same command resumes."""


GROUPS: dict[str, tuple[type[Command], ...]] = {
    "the gym": (Train, Evaluate, Benchmark),
    "what can be gained": (Solve, Sweep, Unravel),
    "mechanisms": (Simulate, Equilibrium, Design, Reproduce),
    "chains and their data": (Check, Inspect),
}
COMMANDS = {command.__name__.lower(): command for group in GROUPS.values() for command in group}
