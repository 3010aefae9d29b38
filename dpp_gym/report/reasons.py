"""The solver's reason codes in plain words. The codes are listed in `results`."""

from typing import NamedTuple

from dpp_gym.results import ErrorSource, SolverReason


class Reason(NamedTuple):
    cause: str
    """A clause about the solver. The `details` of an unsolved game fill its gaps."""
    remedy: str = ""
    """What the user can do about an `unknown` with that cause, besides searching further."""


_DOES_NOT_FIT = "its model does not fit this game: "
_WIDE = "its upper bound is above the tolerance, mostly because of "
_ANOTHER_SEED = "Another seed shows whether that was chance."
ERROR_SOURCES: dict[ErrorSource, str] = {
    "sampling": "the error of its sample and its grid",
    "window": "what a miner could gain from how an episode starts and ends",
    "lookahead": "what a miner could gain from known turns beyond those that it solves",
    "packing": "packings of a block that its search may miss",
    "rare_pools": "what a miner could gain in blocks that are too rare for its sample",
    "rival": "the doubt in what the rival earns",
}
SOLVER_REASONS: dict[SolverReason, Reason] = {
    "skipped": Reason("skip_solver is set", "Run it without skip_solver."),
    "undeclared": Reason("nothing says that it covers {names}"),
    "not_a_posted_price": Reason(
        "it covers posted prices with RM or MV allocation, and this mechanism is not one"
    ),
    "role": Reason("it covers myopic bidders only"),
    "mempool": Reason("it does not cover a mempool"),
    "opponents": Reason(
        "it covers other_miners only for a far-sighted miner, and no other_bidders",
        "The same game without stand-ins may have an answer.",
    ),
    "opponents_over_time": Reason(
        "it covers other miners who deviate only without runs, known turns or a schedule of demand",
        "The same game without those may have an answer.",
    ),
    "unfit_opponent": Reason(
        "it covers other miners who decide from the observation alone, but {how}",
        "An agent that draws random numbers needs a method `seed`.",
    ),
    "bidder_tips": Reason("it does not cover a bidder who chooses a tip"),
    "replay": Reason(
        "it needs random arrivals, and a replay has none (give the file as values instead)"
    ),
    "rule_on_a_history": Reason(
        "it bounds a history only under a built-in rule without memory",
        "With isoelastic values in place of the headers, the rule may have an answer.",
    ),
    "too_elastic": Reason(
        "under this rule it bounds a history only up to a demand_elasticity of {most:.3g}"
    ),
    "long_schedule": Reason("it covers a schedule of at most {blocks:,} blocks", "Lower horizon."),
    "turns_on_a_schedule": Reason(
        "it covers runs and known turns only where demand follows no schedule",
        "Each level of demand can be solved on its own.",
    ),
    "memory": Reason(
        "it follows up to two numbers of memory, and this rule keeps {numbers}",
        "Try a rule with at most two: a backlog can often be written from the price alone, and a "
        "window of blocks as one moving average.",
    ),
    "long_runs_with_memory": Reason(
        "with two numbers of memory it covers runs of up to {blocks} blocks", "Try shorter runs."
    ),
    "bidder_with_sizes": Reason(
        "it covers a bidder under MV only where all sizes are equal", "Try equal sizes."
    ),
    "rule_reads_bids": Reason(
        "with tips, sizes or memory it covers rules that read only the size used, and not the bids",
        "It covers a rule without memory that reads bids, with equal sizes and no tip.",
    ),
    "rule_breaks_assumption": Reason("the update rule {how}, and the solver assumes otherwise"),
    "lookahead_not_bounded": Reason(
        "it bounds a lookahead beyond {turns} turns only with a burn_in of up to {blocks:,} blocks",
        "Lower lookahead or burn_in.",
    ),
    "turns_not_converged": Reason(
        "with runs or known turns it iterates, and here that did not converge",
        "Try a shorter lookahead or run_length.",
    ),
    "honest_payoff_differs": Reason(
        _DOES_NOT_FIT + "it expects honest play to earn {expected:.4g} a decision, and in play "
        "that earns {played:.4g}",
        _ANOTHER_SEED,
    ),
    "gain_differs": Reason(
        _DOES_NOT_FIT + "it expects a gain of {expected}, and its strategy gains {played}",
        "If the gain comes from rare events, many more episodes may show it.",
    ),
    "beaten": Reason(_DOES_NOT_FIT + "{agent!r} beats its optimum", _ANOTHER_SEED),
    "gain_in_a_longer_run": Reason(
        "a miner may gain in a longer run than this", "Raise burn_in or horizon to see."
    ),
    "end_of_window_matters": Reason(
        "it matters where an episode ends, as when prices cycle", "Raise horizon."
    ),
    "rows_not_sampled": Reason(
        "its sample has not met every row of the file, and one row's tip or size may matter",
        "Give it a sample of fewer rows, or a tip and sizes that are not the file's.",
    ),
    "rare_sizes_matter": Reason(
        "one block of a rare size could be worth many blocks' revenue, and its sample may lack one",
        "Try equal sizes.",
    ),
    "not_shown_in_play": Reason(
        "it sees a gain above the tolerance, but play was too short to show that gain",
        "Raise episodes or horizon.",
    ),
    "sampling": Reason(
        _WIDE + ERROR_SOURCES["sampling"],
        "A tolerance above that bound, or another seed, may decide it.",
    ),
    "window": Reason(
        _WIDE + ERROR_SOURCES["window"],
        "Raise horizon, and leave initial_price and burn_in unset.",
    ),
    "lookahead": Reason(
        _WIDE + ERROR_SOURCES["lookahead"],
        "A shorter lookahead is solved exactly.",
    ),
    "packing": Reason(_WIDE + ERROR_SOURCES["packing"], "Equal sizes are solved exactly."),
    "rare_pools": Reason(
        _WIDE + ERROR_SOURCES["rare_pools"],
        "A tolerance above that bound would decide it.",
    ),
    "rival": Reason(_WIDE + ERROR_SOURCES["rival"], "Raise episodes."),
}
