"""Reason codes in plain words. The codes are listed in `results`."""

from dpp_gym.results import SolverReason

_DOES_NOT_FIT = "its model does not fit this game: "
SOLVER_REASONS: dict[SolverReason, str] = {
    "skipped": "skip_solver is set",
    "undeclared": "nothing says that it covers {names}",
    "not_a_posted_price": (
        "it covers posted prices with RM or MV allocation, and this mechanism is not one"
    ),
    "role": "it covers myopic bidders only",
    "mempool_or_opponents": "it covers one player among honest ones, with no mempool",
    "bidder_tips": "it does not cover a bidder who chooses a tip",
    "replay": "it needs random arrivals, and a replay has none (give the file as values instead)",
    "long_schedule": "it covers a schedule of at most {blocks:,} blocks",
    "turns_on_a_schedule": "it covers runs and known turns only where demand follows no schedule",
    "memory": "its state is the price alone, and this rule has memory",
    "bidder_with_sizes": "it covers a bidder under MV only where all sizes are equal",
    "rule_reads_bids": (
        "with tips or sizes it covers rules that read only the size used, and not the bids"
    ),
    "rule_breaks_assumption": "the update rule {how}, and the search over blocks assumes otherwise",
    "turns_near_the_start": (
        "with runs or known turns, it needs a burn_in and a horizon that outlast the start"
    ),
    "turns_not_converged": (
        "with runs or known turns, it cannot follow a price that moves this slowly"
    ),
    "honest_payoff_differs": (
        _DOES_NOT_FIT + "it expects honest play to earn {expected:.4g} a decision, and in play "
        "that earns {played:.4g}"
    ),
    "gain_differs": (
        _DOES_NOT_FIT + "it expects a gain of {expected}, and its strategy gains {played}"
    ),
    "beaten": _DOES_NOT_FIT + "{agent!r} beats its optimum",
    "gain_in_a_longer_run": (
        "a miner may gain in a longer run than this. Raise burn_in or horizon to see"
    ),
    "end_of_window_matters": (
        "it matters where an episode ends, as when prices cycle. Raise horizon"
    ),
}
"""Each sentence is about the solver. The `details` of an unsolved game fill its gaps."""

TOO_CLOSE = "its optimum is too close to the tolerance to tell"
"""Why a game is `unknown` where the solver has no reason of its own."""
