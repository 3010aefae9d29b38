import itertools

import gymnasium
import numpy as np
import plain_model
import pytest
from helpers import assert_play_earns_it, game_of, measured, pool_of, slow_but, started, step, write
from hypothesis import example, given
from hypothesis import strategies as st

import dpp_gym
from dpp_gym import Bid, Fit, MinerSees, MinTip, Pad, Withhold
from dpp_gym.engine import blocks, layout, packing, revenue
from dpp_gym.engine.arrays import new_workspace
from dpp_gym.engine.batch import Metering
from dpp_gym.engine.ranking import sort_descending
from dpp_gym.inputs.errors import Notice
from dpp_gym.solver.solve import solve_game

slow = pytest.mark.slow
markets = st.fixed_dictionaries(
    {
        "mechanism": st.sampled_from(["wdpp", "udpp", "twdpp", "ethereum"]),
        "demand": st.integers(1, 25) | st.just("poisson:4"),
        "capacity": st.integers(4, 30),
        "sizes": st.sampled_from(["mixed", "mixed", "equal"]),
        "tip": st.sampled_from([0, 0.04, 0.5]),
        "burn": st.floats(0, 1),
        "allocation": st.sampled_from(["rm", "mv"]),
        "seed": st.integers(0, 99),
    }
)


def rows_file(rows, name="rows.csv"):
    lines = "".join(f"1,{cap},{tip},{gas}\n" for cap, tip, gas in rows)
    return write(
        name, f"block_number,max_fee_per_gas_gwei,max_priority_fee_per_gas,gas_used\n{lines}"
    )


def offers_in(batch, price):
    game, values = batch.game, pool_of(batch)
    sizes = batch.state.pool.traits[0, layout.SIZE, : len(values)].tolist() or [1] * len(values)
    tip = 100 * game.tip if game.takes_tips else np.inf
    return values, [min(value, price + tip) for value in values], sizes


def plain_outcome(batch, price, bids, sizes, fake_bid=0, fake_size=0):
    """The miner's revenue, and the next price."""
    game = batch.game
    paid = sum(
        size * (bid if game.takes_tips else price) for bid, size in zip(bids, sizes, strict=True)
    )
    block = [*bids, fake_bid], [*sizes, fake_size]
    after = plain_model.next_price_by_size(game.mechanism.name, price, *block, game.capacity, 1)
    return paid - game.burn * price * (sum(sizes) + fake_size), max(1e-4, after)


@given(markets)
def test_honest_blocks_follow_the_definitions(market):
    batch = started(share=1, **market)
    for _ in range(15):
        price = batch.prices[0]
        _, bids, sizes = offers_in(batch, price)
        block = plain_model.filled(bids, sizes, price, market["capacity"], market["allocation"])
        expected = plain_outcome(batch, price, [bids[i] for i in block], [sizes[i] for i in block])
        step(batch, np.zeros(batch.game.action_size))
        assert (batch.rewards[0], batch.prices[0]) == pytest.approx(expected, abs=1e-9)


@given(markets, st.integers(0, 999))
def test_a_raw_action_with_sizes_builds_the_block_that_it_describes(market, seed):
    batch = started(share=1, actions="raw", **market | {"sizes": "mixed"})
    rng, capacity = np.random.default_rng(seed), market["capacity"]
    for _ in range(10):
        price, action = batch.prices[0], rng.uniform(-0.5, 1, batch.game.action_size)
        _, bids, sizes = offers_in(batch, price)
        scores = [action[i] if bid >= price else -1 for i, bid in enumerate(bids)]
        block = plain_model.filled(scores, sizes, 0, capacity, "mv")
        free, (level, part) = capacity - sum(sizes[i] for i in block), action[-2:]
        fake = price * (1 + 9 * level), round(part * free) * (level > 0 and part > 0)
        real = [bids[i] for i in block], [sizes[i] for i in block]
        expected = plain_outcome(batch, price, *real, *fake)
        step(batch, action)
        assert (batch.rewards[0], batch.prices[0]) == pytest.approx(expected, abs=1e-9)


@given(markets, st.sampled_from(["menu", "raw"]), st.sampled_from([0, 2]), st.integers(0, 999))
@example(
    {"mechanism": "ethereum", "demand": "poisson:4", "capacity": 8, "sizes": "mixed"}
    | {"tip": 0, "burn": 0, "allocation": "rm"},
    *("menu", 0, 0),
)
def test_any_action_gives_a_feasible_block_and_no_payment_is_lost(market, actions, patience, seed):
    env = gymnasium.make(
        "dpp_gym/Miner-v0",
        share=1,
        actions=actions,
        patience=patience,
        **{name: value for name, value in market.items() if name != "seed"},
    )
    batch = env.unwrapped.core.batch
    batch.measure(Metering(keeps_outcomes=True))
    env.action_space.seed(seed)
    env.reset(seed=seed)
    earned = burned = 0.0
    for _ in range(15):
        price = batch.prices[0]
        observation, reward, *_ = env.step(env.action_space.sample())
        used = batch.state.worlds["last_size"][0, layout.AGENT]
        assert 0 <= used <= market["capacity"]
        assert observation in env.observation_space
        earned, burned = earned + reward, burned + market["burn"] * price * used
    _, welfare, utility, others = batch.totals()["outcomes"][0, layout.AGENT]
    assert utility >= -1e-9
    assert welfare - utility == pytest.approx(earned + burned + others, abs=1e-6)


@given(
    markets,
    st.sampled_from(["miner", "bidder", "repeat-bidder"]),
    st.sampled_from(["menu", "raw"]),
    st.sampled_from([0, 2]),
)
def test_zero_actions_match_the_twin_exactly(market, role, actions, patience):
    batch = started(4, role=role, actions=actions, patience=patience, **market)
    for _ in range(20):
        step(batch, np.zeros(batch.game.action_size))
        assert (batch.rewards == batch.twin_rewards).all()
        assert (batch.prices == batch.twin_prices).all()
    assert not batch.totals()["deviations"].any()


@given(markets)
def test_a_bidders_utility_is_weighted_by_its_size(market):
    batch = started(role="bidder", **market | {"demand": 9})
    for _ in range(10):
        price, seat = batch.prices[0], batch.state.pool.seats[0, 0]
        values, bids, sizes = offers_in(batch, price)
        bids[seat] = min(values[seat], price)
        served = seat in plain_model.filled(
            bids, sizes, price, market["capacity"], market["allocation"]
        )
        step(batch, [Bid.AT_PRICE])
        assert batch.rewards[0] == pytest.approx(served * sizes[seat] * (values[seat] - price))


@pytest.mark.parametrize("count", [0, 1, 63, 64, 65, 128, 129, 300, 600])
@pytest.mark.parametrize("kinds", [1, 10, 10**9])
def test_the_sort_is_stable(count, kinds):
    keys = np.random.default_rng(count).integers(kinds, size=count).tolist()
    work = np.zeros((layout.WORK_ROWS, len(keys) + 1))
    work[layout.KEYS, :-1], work[layout.TAGS, :-1] = keys, range(len(keys))
    sort_descending(work, len(keys))
    assert work[layout.TAGS, :-1].tolist() == sorted(range(len(keys)), key=lambda i: -keys[i])


@given(
    st.lists(st.tuples(st.floats(100, 120), st.sampled_from([1, 3, 10])), max_size=9),
    st.integers(1, 25),
)
def test_packing_is_exact_with_a_table_and_within_its_bound_without(bids, capacity):
    space = new_workspace(game_of(mechanism="ethereum", sizes="mixed", capacity=capacity, demand=9))
    rules, block, offers = space.rules[0], space.block, np.array([bid for bid, _ in bids], float)
    block.work[layout.OFFERED, : len(bids)] = [size for _, size in bids]
    best = max(
        sum(size * (bid - 100) for bid, size in some)
        for count in range(len(bids) + 1)
        for some in itertools.combinations(bids, count)
        if sum(size for _, size in some) <= capacity
    )
    found = []
    for table in (space.line.knapsack, np.zeros((0, 0))):
        count = blocks.gather_eligible(rules, 100.0, offers, block)
        kept = packing.pack(rules, 100.0, block, offers, count, float(capacity), table)
        assert len(set(block.members[:kept])) == kept
        assert sum(bids[member][1] for member in block.members[:kept]) <= capacity
        found.append(revenue.of_real_bids(rules, 100.0, block, kept))
    bound = packing.split_bound(
        rules, 100.0, block, offers, blocks.gather_eligible(rules, 100.0, offers, block)
    )
    assert found[0] == pytest.approx(best)
    assert found[1] - 1e-9 <= best <= bound + 1e-9


def test_the_new_menu_choices_build_what_they_say():
    market = {"mechanism": "ethereum", "share": 1, "demand": 200, "horizon": 10**6}
    for action, size in (
        ((0, 0, Pad.FILL_AT_PRICE, Fit.TARGET, 0), 50),
        ((0, Withhold.ALL, Pad.FILL_AT_PRICE, Fit.TARGET, 0), 50),
        ((0, 0, 0, 0, MinTip.PERCENT_130), 0),
    ):
        batch = started(50, **market)
        step(batch, action)
        assert set(batch.state.worlds["last_size"][:, layout.AGENT]) == {size}
    batch = started(**market)
    for _ in range(50):
        price = batch.prices[0]
        tips = [bid - price for bid in offers_in(batch, price)[1]]
        step(batch, (0, 0, 0, 0, MinTip.PERCENT_60))
        assert batch.rewards[0] == pytest.approx(
            sum(tip for tip in tips if tip >= 0.6 * batch.game.mean_tip)
        )
    assert batch.game.mean_tip == pytest.approx(
        4 - 4 * 2 / 50, rel=0.02
    )  # The top 4 of 50 tip half.


def test_an_agent_of_the_short_menu_plays_with_tips_as_it_would_with_zeros():
    class Rows:
        def predict(self, observation):
            return np.tile([0, Withhold.FEW, 0], (*observation.shape[:-1], 1)), None

    def mixing(observation):
        return (0, Withhold.FEW, 0) + (0, 0) * bool(observation[MinerSees.LOG_PRICE] > 0)

    market = {"mechanism": "ethereum", "episodes": 8, "horizon": 50, "skip_solver": True}
    agents = lambda _: (0, Withhold.FEW, 0, 0, 0), lambda _: [0, Withhold.FEW, 0], Rows(), mixing
    gains = [dpp_gym.evaluate(agent, **market)["probes"][0]["gain"]["mean"] for agent in agents]
    assert gains == [gains[0]] * 4 != [0] * 4


def test_rows_are_drawn_whole():
    rows = [(10, 1, 21_000), (20, 3, 50_000), (30, 2, 90_000)]
    for setting in ("values", "demand"):
        batch = started(20, mechanism="ethereum", **{"demand": 3, setting: rows_file(rows)})
        drawn = np.dstack([batch.state.pool.values, *batch.state.pool.traits.transpose(1, 0, 2)])
        assert set(map(tuple, drawn.reshape(-1, 3).tolist())) == set(rows)


@pytest.mark.parametrize(
    "mechanism", slow_but([0], ["wdpp", "udpp", "twdpp", "ethereum", "first-price"])
)
def test_sizes_of_21000_give_the_gains_of_equal_sizes(mechanism):
    values = rows_file((value, 2, 21_000) for value in range(1, 60))
    equal = {
        "mechanism": mechanism,
        "values": values,
        "demand": 24,
        "capacity": 10,
        "sizes": "equal",
        "horizon": 200,
    }
    gas = equal | {"capacity": 210_000, "sizes": "file"}
    for agent, role in (("random", "miner"), ("withholder", "miner"), ("shader", "bidder")):
        ours, theirs = (measured(agent, 8, role=role, **each) for each in (gas, equal))
        assert ours.mean == pytest.approx(theirs.mean, rel=1e-6, abs=1e-9)
    if mechanism in ("twdpp", "ethereum"):
        ours, theirs = (solve_game(game_of(**each), 0) for each in (gas, equal))
        assert ours.gain == pytest.approx(theirs.gain, rel=1e-3)
        assert_play_earns_it(ours, 64, **gas | {"horizon": 3000})


@pytest.mark.parametrize(
    ("settings", "percent"),
    [
        pytest.param({"share": 0.3}, 0.37, marks=slow),
        pytest.param({"mechanism": "base", "demand": 30}, 10.4, marks=slow),
        pytest.param({"share": 0.1}, 0.04, marks=slow),
        pytest.param({"share": 0.6}, 1.5, marks=slow),
        pytest.param({"share": 1}, 10.6, marks=slow),
        ({"tip": 0.5}, 9.2),
        pytest.param({"tip": 0.5, "share": 0.6}, 37, marks=slow),
        pytest.param({"mechanism": "base", "demand": 25}, 47.7, marks=slow),
    ],
)
@pytest.mark.usefixtures("thrifty")
def test_the_optimum_with_tips_matches_the_reference_and_is_earned(settings, percent):
    settings = {"mechanism": "ethereum", "demand": 200} | settings
    solution = solve_game(game_of(**settings), 0)
    assert 100 * solution.gain == pytest.approx(percent, rel=0.05, abs=0.02)  # The reference's own
    assert_play_earns_it(solution, 16, **settings)


@pytest.mark.parametrize(
    ("mechanism", "bidders", "price"),
    [("ethereum", 200, 149.95), ("base", 30, 66.6), ("base", 25, 39.9)],
)
def test_honest_prices_with_tips_match_the_reference(mechanism, bidders, price):
    market = {"mechanism": mechanism, "demand": bidders}
    assert dpp_gym.simulate(**market)["mean_price"] == pytest.approx(price, rel=0.005)
    assert dpp_gym.equilibrium(**market)["price"] == pytest.approx(price, rel=0.005)


@slow
@pytest.mark.parametrize(("share", "least"), [(0.3, 0.022), (0.5, 0.4)])
def test_on_mainnet_rows_the_solution_earns_what_a_rough_policy_did(real_data, share, least):
    market = {
        "mechanism": "ethereum",
        "values": real_data / "mainnet_33_blocks.csv",
        "demand": 300,
        "capacity": 30_000_000,
    }
    assert dpp_gym.simulate(**market)["mean_price"] == pytest.approx(25.26, rel=0.005)
    solution = solve_game(game_of(share=share, **market), 0)
    assert solution.gain - solution.numerical_error > least
    assert_play_earns_it(solution, 24, share=share, **market)


@pytest.mark.parametrize(
    ("bidders", "mechanism", "price", "welfare", "percent"),
    [
        pytest.param(80, "twdpp", 125.2, 0.801, 0.162, marks=slow),
        pytest.param(80, "wdpp", 122.8, 0.821, 0.187, marks=slow),
        pytest.param(80, "udpp", 149.8, 0.583, 0.015, marks=slow),
        pytest.param(240, "wdpp", 166.8, 0.912, 0.299, marks=slow),
        pytest.param(240, "udpp", 183.2, 0.523, 0.037, marks=slow),
        pytest.param(240, "twdpp", 172.6, 0.793, 0.226, marks=slow),
    ],
)
def test_mixed_sizes_match_the_reference(bidders, mechanism, price, welfare, percent):
    market = {"mechanism": mechanism, "demand": bidders, "sizes": "mixed"}
    honest = dpp_gym.simulate(**market)
    assert (honest["mean_price"], honest["mean_welfare_ratio"]) == pytest.approx(
        (price, welfare), rel=0.003
    )
    market |= {"myopic": True, "allocation": "mv" if mechanism == "wdpp" else "rm"}
    solution = solve_game(game_of(**market), 0)
    assert 100 * solution.gain == pytest.approx(percent, rel=0.05)
    assert_play_earns_it(solution, 64, **market)


def reads_full_blocks(price, bids, capacity, used):
    return 0.9 * price + 0.1 * (bids.mean() if used >= capacity else price * used / capacity)


TINY = [(2, 0.5, 1), (3, 0.1, 2), (4, 1.0, 3), (5, 0.3, 1)]


def brute_force_gain(bidders, capacity, share, burn, allow):
    """Value iteration over every pool, every subset and every size of fake bid."""
    grid = np.union1d(np.geomspace(0.02, 8, 500), np.outer([2, 3, 4, 5], [1, 1 + 1e-9]))
    pools = list(itertools.product(TINY, repeat=bidders))
    options, starts = [], []
    for price, pool in itertools.product(grid, pools):
        bids, sizes = [min(cap, price + tip) for cap, tip, _ in pool], [size for *_, size in pool]
        eligible = [i for i in range(bidders) if bids[i] >= price]
        starts.append(len(options))
        subsets = (
            some for count in range(bidders + 1) for some in itertools.combinations(eligible, count)
        )
        for some in [plain_model.filled(bids, sizes, price, capacity, "mv"), *subsets]:
            used = sum(sizes[i] for i in some)
            fits = any(sizes[i] <= capacity - used for i in eligible if i not in some)
            if used <= capacity and ("withhold" in allow or not fits):
                options += [
                    (
                        sum(sizes[i] * bids[i] for i in some) - burn * price * total,
                        price * (1 + (2 * total / capacity - 1) / 8),
                    )
                    for total in range(used, capacity + 1 if "pad" in allow else used + 1)
                ]
    revenue, following = np.array(options).T
    logs = np.log(grid), np.log(following)
    return plain_model.long_run_gain(*logs, revenue, starts, share, turns=300, at=-100)


@slow
@pytest.mark.parametrize(
    ("burn", "allow", "capacity"),
    [(1, "select,withhold,pad", 4), (0.1, "select,withhold,pad", 4), (0.5, "select", 3)],
)
def test_brute_force_agrees_on_a_tiny_market_with_tips_and_sizes(burn, allow, capacity):
    settings = {"capacity": capacity, "share": 0.6, "burn": burn, "allow": allow}
    solution = solve_game(
        game_of(mechanism="ethereum", values=rows_file(TINY), demand=3, **settings), 0
    )
    brute = brute_force_gain(3, **settings)
    print(f"solver {solution.gain} ± {solution.numerical_error}, brute force {brute}")
    assert solution.gain == pytest.approx(
        brute, abs=solution.numerical_error + 0.01 * brute
    )  # Its own grid
    assert brute > 2 * solution.numerical_error  # Or an answer of 0 would pass too.


@slow
@pytest.mark.parametrize(
    "settings",
    [
        {"mechanism": "ethereum", "sizes": "mixed", "demand": 80},
        {"mechanism": "ethereum", "demand": "shock", "horizon": 300, "allow": "withhold"},
        {"mechanism": "ethereum", "allocation": "rm", "allow": "withhold,pad", "share": 0.6},
        {"mechanism": "udpp", "sizes": "mixed", "demand": 30},
        {"mechanism": "blobs", "demand": "poisson:40", "values": "exponential"},
        {"mechanism": "base", "sizes": "mixed", "demand": 12, "params": {"denominator": 20}},
    ],
)
def test_away_from_the_reference_play_earns_the_optimum_and_no_baseline_beats_it(settings):
    solution = solve_game(game_of(**settings), 0)
    assert_play_earns_it(solution, 64, **settings)
    for baseline in ("withholder", "padder", "packer", "picky")[
        : 3 + (settings["mechanism"] != "udpp")
    ]:
        assert measured(baseline, 32, **settings).low <= solution.gain + solution.error


@pytest.mark.parametrize(
    ("settings", "overall"),
    [
        ({"mechanism": "ethereum", "myopic": True}, "robust"),
        (
            {
                "mechanism": "ethereum",
                "myopic": True,
                "allocation": "rm",
                "tip": 0.5,
                "capacity": 4,
                "params": "elasticity=1.1",
            },
            "exploitable",
        ),
        ({"mechanism": "ethereum", "role": "bidder"}, "exploitable"),
        ({"mechanism": "ethereum", "role": "bidder", "allocation": "rm"}, "exploitable"),
        ({"mechanism": "wdpp", "role": "bidder", "sizes": "mixed"}, "exploitable"),
        ({"mechanism": "twdpp", "role": "bidder", "sizes": "mixed"}, "robust"),
        pytest.param({"mechanism": "ethereum", "tip": 0}, "vacuous", marks=slow),
    ],
)
def test_a_zero_is_claimed_only_where_it_holds(settings, overall):
    market = {"role": "miner", "demand": 20, "capacity": 10, "horizon": 300, "episodes": 32}
    assert (
        dpp_gym.evaluate("truthful" if "role" in settings else "honest", **market | settings)[
            "probes"
        ][0]["overall"]
        == overall
    )


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"mechanism": "aimd"}, "memory"),
        ({"mechanism": "monad", "run_length": 16}, "runs of up to 8 blocks"),
        ({"sizes": "mixed"}, "only the size used"),
        ({"mechanism": reads_full_blocks, "tip": 0.04, "capacity": 2000}, "only the size used"),
        ({"mechanism": "wdpp", "tip": 0.1}, "only the size used"),
    ],
)
def test_the_solver_says_what_it_does_not_cover(settings, reason):
    assert reason in solve_game(game_of(**settings), 0).reason


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mechanism": "second-price", "sizes": "mixed"}, "rank of a slot"),
        ({"mechanism": "rsop", "sizes": "mixed"}, "no capacity"),
        ({"mechanism": lambda price, bids, capacity: price, "sizes": "mixed"}, "would count bids"),
        ({"mechanism": "first-price", "tip": 0.1}, "no posted price"),
        ({"sizes": "file"}, "unless values or demand is a file"),
        ({"tip": "4 percent"}, "file, or a number"),
        ({"capacity": 60_000}, "from 1 to 50,000"),
    ],
)
def test_tips_and_sizes_are_refused_where_they_have_no_meaning(settings, message):
    with pytest.raises(ValueError, match=message):
        game_of(**settings)


@pytest.mark.slow
def test_a_report_on_real_rows_says_what_it_assumes_and_counts_what_cannot_fit():
    values = rows_file([(10, 1, 21_000), (20, 3, 50_000), (30, 2, 900_000)])
    with pytest.warns(Notice, match="1 of the 3 transactions are larger"):
        run = dpp_gym.simulate(
            mechanism="ethereum", values=values, capacity=500_000, demand=30, episodes=2
        )
    for said in ("keep their caps and tips", "MEV", "1 of the 3 transactions are larger"):
        assert said in " ".join(run["caveats"])
    seen = started(
        mechanism="ethereum", demand=values, capacity=500_000, initial_price=1, share=1
    ).observations
    assert seen[0, [MinerSees.ELIGIBLE, MinerSees.FULL]] == pytest.approx([71 / 500, 0])
    assert run["mean_price"] < 21  # Nobody who fits will pay more than 20.
