"""What the commands return. At run time these are plain dicts; the docs say what each key means."""

from typing import Any, Literal, NotRequired, Required, TypedDict, final

Overall = Literal["exploitable", "vacuous", "robust", "unknown"]
Verdict = Literal["profitable", "robust", "none_found"]
OverallReason = Literal[
    # exploitable
    "agent_gains",
    "agent_gains_in_longer_play",
    "built_in_agent_gains",
    # vacuous
    "all_is_burned",
    "nothing_to_earn",
    # robust
    "proved",
    "bounded",
    # unknown
    "no_optimum",
    "bound_above_tolerance",
    "bound_in_doubt",
]
VerdictReason = Literal["gains", "bought_in_burn_in", "only_in_the_window", "not_shown"]
NotCounted = Literal["bought_in_burn_in", "only_in_the_window", "played_for_the_report"]
ErrorSource = Literal["sampling", "window", "lookahead", "packing", "rare_pools", "rival"]
SolverReason = Literal[
    "skipped",
    # The game is not covered.
    "undeclared",
    "not_a_posted_price",
    "role",
    "mempool",
    "opponents",
    "opponents_over_time",
    "unfit_opponent",
    "bidder_tips",
    "replay",
    "rule_on_a_history",
    "too_elastic",
    "long_schedule",
    "turns_on_a_schedule",
    "memory",
    "long_runs_with_memory",
    "bidder_with_sizes",
    "rule_reads_bids",
    # The solver ran into one of its limits.
    "rule_breaks_assumption",
    "lookahead_not_bounded",
    "turns_not_converged",
    # Play contradicts the solver.
    "honest_payoff_differs",
    "gain_differs",
    "beaten",
    # An optimum within the tolerance is in doubt.
    "gain_in_a_longer_run",
    "end_of_window_matters",
    "rows_not_sampled",
    "rare_sizes_matter",
    # The upper bound is above the tolerance, and there is no witness.
    "not_shown_in_play",
    ErrorSource,
]
Stop = Literal["steps", "optimum", "plateau", "limit"]
TestedHow = Literal["screened", "solved", "afresh"]
Keywords = dict[str, Any]  # Settings, by name
File = dict[Literal["name", "sha256"], str]
Curve = list[dict[Literal["steps", "mean", "low", "high"], float]]


class Document(TypedDict):
    format: int
    versions: dict[str, str]
    caveats: NotRequired[list[str]]
    out: NotRequired[str]


class Provenance(TypedDict):
    mechanism: str
    settings: Keywords
    files: dict[str, File]


class Interval(TypedDict):
    mean: float
    low: float
    high: float
    absolute: NotRequired[bool]
    sparse: NotRequired[bool]


class Drift(TypedDict):
    rate: float
    gain: float
    low: float
    high: float
    idle: bool
    chances: int
    choices: dict[str, float]


class Solver(TypedDict):
    error: float | None
    error_parts: NotRequired[dict[ErrorSource, float]]
    reason: str | None
    is_bound: NotRequired[bool]


class Reasons(TypedDict):
    overall: OverallReason
    verdict: VerdictReason
    solver: SolverReason | None
    not_counted: dict[str, NotCounted]


class Judgement(TypedDict):
    overall: Overall
    witness: str | None
    optimal_gain: float | None
    reached: float | None
    verdict: Verdict
    solver: Solver
    reasons: Reasons
    baselines: NotRequired[dict[str, Interval]]


class Regret(TypedDict):
    where: dict[str, list[float]]
    part_of_decisions: float
    part_of_regret: float


class WithoutMempool(TypedDict):
    overall: Overall
    optimal_gain: float | None


class Beside(TypedDict):
    real: float | None
    simulated: float


class Fit(TypedDict):
    price: Beside
    fill: Beside


class Worth(TypedDict):
    unit: str
    payoff: float
    gain: float
    tips: Literal["read", "assumed"] | None
    block_time: NotRequired[float]
    gain_a_year: NotRequired[float]
    most_a_year: NotRequired[float]


class Profile(TypedDict):
    regret: Interval | None
    regret_bound: float | None
    is_equilibrium: bool | None
    equilibrium_gain: float | None
    cartel_gain: float | None
    collusion: float | None
    blocks_changed: float | None
    best_response: str | None
    why_no_bound: str | None
    why_no_equilibrium: str | None
    miner: int | None


class Alone(TypedDict):
    agent: str
    gain: Interval
    verdict: Verdict
    reached: float | None


class Selection(TypedDict, total=False):
    candidates: dict[str, Interval]
    spread: dict[Literal["min", "median", "max"], float]


class Search(TypedDict):
    tried: int
    moves: list[dict[Literal["play", "where"], str | None]]


class SecondAttempt(TypedDict):
    started_from: str
    at: int
    start_gain: float
    added: float
    kept: bool


class Training(TypedDict):
    ppo: Keywords
    curve: Curve
    chosen_at: int
    steps: int
    stopped: Stop
    second_attempt: SecondAttempt | None
    seed: int


class ProbeResult(Provenance, Judgement, Selection):
    role: str
    allow: list[str]
    agent: str
    gain: Interval
    gain_with_burn_in: NotRequired[Interval]
    harm: dict[str, Interval] | None
    drift: dict[str, Drift]
    notes: list[str]
    burn_in: NotRequired[int]
    replayed_blocks: int | None
    summary: NotRequired[str]
    off_chain: NotRequired[dict[Literal["gain", "gain_with_rebates"], float | None]]
    search: NotRequired[Search]
    training: NotRequired[Training]
    curves: NotRequired[dict[str, Curve]]
    trace: NotRequired[list[Keywords]]
    regret: NotRequired[Regret]
    without_mempool: NotRequired[WithoutMempool]
    fit: NotRequired[Fit]
    worth: NotRequired[Worth]
    is_profile: NotRequired[bool]
    profile: NotRequired[Profile]
    alone: NotRequired[Alone]
    policy: NotRequired[str]


class Probes(Document):
    complete: bool
    probes: list[ProbeResult]


class Means(TypedDict):
    mean_price: float
    mean_welfare_ratio: float
    mean_fill: float
    mean_revenue: float
    mean_surplus: float
    price_volatility: float
    oversubscribed: float
    full_blocks: float
    mean_wait: float | None
    off_chain_gain: float | None
    off_chain_gain_with_rebates: float | None


class Movement(TypedDict):
    price_p95: float
    price_change: float
    price_change_p95: float
    mean_burned: float


class Tuning(Means, Movement):
    blocks_to_settle: int | None


class Simulated(Provenance, Tuning):
    variant: Keywords
    burn_in: int
    units: dict[Literal["price", "revenue"], str | None]


class Simulations(Document, Tuning):
    mechanism: str
    mechanisms: list[Simulated]


class Coverage(TypedDict):
    lipschitz: float | None
    monotone: bool
    concave: bool
    alpha_limit: float | None
    covered: bool


class RestingPoint(Coverage):
    mechanism: str
    bidders: float
    price: float
    fixed_point: bool
    stable: bool
    swing: float
    welfare_ratio: float
    guaranteed_welfare_ratio: float | None


class Equilibrium(RestingPoint):
    curves: dict[str, list[float]]


class Equilibria(Document, RestingPoint, Provenance):
    equilibria: list[Equilibrium]


class Claim(TypedDict):
    claim: str
    measured: str
    holds: bool


class StaticCell(TypedDict):
    mechanism: str
    role: str
    paper: str
    gains: dict[str, float]
    holds: bool
    example: str | None


class Reproduction(Document):
    claims: list[Claim]
    static_mechanisms: list[StaticCell]
    settings: Keywords


class Round(TypedDict, total=False):
    """Round 0, of honest play, has only `round` and `outcome`."""

    round: int
    outcome: Means
    role: str
    change: Literal["adopted", "dropped", "none"]
    gain: Interval
    former_gain: Interval
    drift: dict[str, Drift]
    carried: list[str]
    policy: str


class Unravelling(Provenance):
    ending: str
    cycle_from: int | None
    rounds: list[Round]
    summary: NotRequired[str]


class Unravellings(Document):
    complete: bool
    chains: list[Unravelling]


@final
class CellResult(ProbeResult):
    honest: Means
    honest_allocation: NotRequired[str]
    versions: dict[str, str]
    point: NotRequired[Keywords]


@final
class FailedCell(TypedDict):
    point: Keywords
    overall: Literal["failed"]
    verdict: Literal["failed"]
    witness: None
    error: str


class Threshold(TypedDict):
    setting: str
    where: Keywords
    above: float | None
    at_most: float | None
    monotone: bool
    crosses_back: bool
    solved: bool
    complete: bool
    gains: list[list[float]]


class Sweep(Document):
    axes: dict[str, list[Any]]
    cells: list[CellResult | FailedCell]
    threshold_cells: list[CellResult | FailedCell]
    thresholds: list[Threshold]
    failed: int
    computed: int


class Standing(TypedDict):
    overall: Overall
    gain: float | None
    error: float | None
    optimum_range: list[float] | None
    absolute: bool
    witness: str | None
    reason: str | None


class InMarket(TypedDict, total=False):
    market: Required[Keywords]
    welfare_ratio: float
    off_chain_gain: float | None
    price_volatility: float
    blocks_to_settle: int | None
    miner: Standing
    bidder: Standing


class TestedRule(TypedDict):
    settings: Keywords
    welfare_ratio: float | None
    worst_gain: float | None
    off_chain_gain: float | None
    price_volatility: float | None
    blocks_to_settle: float | None
    stage: TestedHow
    certified: bool
    objections: list[str]
    markets: list[InMarket]


class Design(Document):
    mechanism: str
    best: TestedRule | None
    nearest: TestedRule | None
    frontier: list[TestedRule]
    finalists: list[TestedRule]
    unseen: TestedRule | None
    references: dict[str, TestedRule]
    commands: list[str]
    trials: list[TestedRule]
    settings: Keywords
    search: dict[str, list[float]]
    limits: dict[str, float]
    roles: list[str]
    allow_vacuous: bool
    failed: int
    computed: int


class Columns(TypedDict):
    unit: str
    columns: list[Keywords]
    why_columns: str


class TraitSummary(TypedDict):
    why: str
    min: float
    median: float
    mean: float
    max: float


class Account(Columns):
    transactions: int
    blocks: int
    median_value: float
    block_range: list[int] | None
    quantiles: dict[str, float]
    mempool: bool
    never_included: int | None
    tips: TraitSummary | None
    sizes: TraitSummary | None
    dropped: dict[str, int]
    notes: list[str]
    layout: str


class Inspection(Account):
    format: int
    file: File


class Mismatch(TypedDict):
    block: int
    price: float
    used: float
    limit: float | None
    expected: float | None
    found: float


class Taken(TypedDict):
    """The constants that the headers give, from that block on."""

    block: int
    params: dict[str, float]


class Check(TypedDict):
    format: int
    changes: int
    matched: int
    failed: int
    gaps: int
    first_mismatch: Mismatch | None
    mechanism: str
    params: dict[str, float]
    notes: list[str]
    file: File
    taken: list[Taken]
    untested: list[str]
    dropped: dict[str, int]


class BenchmarkRun(TypedDict):
    id: str
    seed: int
    score: float
    gain: Interval | None
    steps: int | None
    over_budget: bool
    uses_solver: bool
    curve: list[dict[Literal["steps", "score"], float]]
    policy: str | None
    error: str | None
    notes: list[str]


class TaskScores(TypedDict):
    id: str
    optimum: float
    scores: list[float]
    over_budget: bool
    uses_solver: bool
    error: str | None


class Benchmark(Document):
    learner: str
    budget: int
    score: Interval
    tasks: list[TaskScores]
    runs: list[BenchmarkRun]
    failed: int
    computed: int
