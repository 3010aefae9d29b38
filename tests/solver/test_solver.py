import itertools

import gymnasium
import numpy as np
import plain_model
import pytest
from helpers import assert_play_earns_it, game_of, json_of, measured, slow_but
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dpp_gym
from dpp_gym.engine import blocks, revenue
from dpp_gym.engine.arrays import new_workspace
from dpp_gym.planning import block_search as search
from dpp_gym.players.finding import baselines_for
from dpp_gym.solver.answers import Proved
from dpp_gym.solver.solve import solve_game

RULES = ["wdpp", "udpp", "twdpp"]
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("settings", "percent"),
    [
        pytest.param({"mechanism": "wdpp", "allow": "select"}, 0.271, marks=slow),
        pytest.param({"mechanism": "twdpp", "allow": "select"}, 0, marks=slow),
        pytest.param({"mechanism": "twdpp"}, 0.84, marks=slow),
        pytest.param({"mechanism": "twdpp", "demand": "congested"}, 1.35, marks=slow),
        pytest.param({"mechanism": "wdpp", "demand": "slack"}, 17.5, marks=slow),
        ({"mechanism": "twdpp", "demand": "slack"}, 50.1),
        ({"mechanism": "twdpp", "demand": "excess"}, 0.003),
        ({"mechanism": "wdpp", "role": "bidder"}, 4.7),
        pytest.param({"mechanism": "wdpp"}, 0.283, marks=slow),
        pytest.param({"mechanism": "wdpp", "demand": "excess"}, 0, marks=slow),
        pytest.param({"mechanism": "wdpp", "demand": "congested"}, 0.02, marks=slow),
        pytest.param({"mechanism": "wdpp", "demand": "congested", "share": 1}, 0.08, marks=slow),
        pytest.param({"mechanism": "twdpp", "demand": "congested", "share": 1}, 8.5, marks=slow),
        pytest.param(
            {"mechanism": "wdpp", "demand": "congested", "role": "bidder"}, 0.13, marks=slow
        ),
    ],
)
def test_the_optimum_matches_the_reference_and_is_earned_in_play(settings, percent):
    solution = solve_game(game_of(**settings), 0)
    # The reference is good to 3%, and rounds a small figure to one digit, so by up to a third.
    precision = min(0.01, percent / 3) or 0.001
    assert 100 * solution.gain == pytest.approx(percent, rel=0.05, abs=precision)
    assert_play_earns_it(solution, 48, **settings)


@slow
@pytest.mark.parametrize("mechanism", RULES)
@pytest.mark.parametrize(
    "settings",
    [
        {"demand": "shock", "horizon": 600},
        {"demand": "shock", "horizon": 600, "role": "bidder", "allocation": "mv"},
        {"demand": "poisson:150", "values": "exponential", "share": 0.8, "burn": 0.02},
        {"demand": "poisson:3", "capacity": 2, "role": "bidder", "allocation": "mv"},
        {"demand": "bursty", "values": "pareto", "share": 0.6},
        {"demand": "excess", "values": "constant", "share": 0.5},
        {"demand": "slack", "values": stats.randint(1, 6), "allow": "withhold,pad"},
        {"demand": "congested", "allocation": "mv", "allow": "withhold", "alpha": 0.2},
        {"demand": 12, "capacity": 4, "delta": 0.4, "fake_bid_cap": 1.5, "share": 1},
    ],
)
def test_away_from_the_reference_play_earns_the_optimum_and_no_baseline_beats_it(
    mechanism, settings
):
    settings = settings | {"mechanism": mechanism}
    game = game_of(**settings)
    solution = solve_game(game, 0)
    assert_play_earns_it(solution, 128, **settings)
    for baseline in baselines_for(game):
        assert measured(baseline, 32, **settings).low <= solution.gain + solution.error


@pytest.mark.usefixtures("thrifty")
def test_a_shock_is_solved_over_time():
    settings = {"demand": "shock", "horizon": 90, "mechanism": "twdpp"}
    solution = solve_game(game_of(**settings), 0)
    assert solution.gain > 0.002
    assert_play_earns_it(solution, 1024, **settings)


@given(
    st.sampled_from(RULES),
    st.lists(st.floats(100, 400), max_size=6),
    st.integers(1, 3),
    st.sets(st.sampled_from(["select", "withhold", "pad"]), min_size=1),
    st.sampled_from([0, 0.1, 1]),
    st.integers(0, 999),
)
def test_the_search_finds_the_best_of_all_blocks(mechanism, bids, capacity, allow, burn, seed):
    settings = {"capacity": capacity, "alpha": 0.25, "burn": burn, "fake_bid_cap": 3}
    state = new_workspace(game_of(mechanism=mechanism, allow=allow, demand=6, **settings))
    grid = np.linspace(70, 200, 14)
    worth = np.random.default_rng(seed).uniform(0, 300, len(grid))  # Many peaks.
    best = search.BestBlock.zeros(1)
    offer = search.Eligible(100.0, np.sort(bids)[::-1].copy(), np.array(bids[:capacity]))
    search.find_best(
        state.rules[0], offer, search.new_continuation(grid, worth, True), state.block, best[0]
    )

    def score(real, fakes):
        price = plain_model.next_price(mechanism, 100, real + fakes, capacity, 0.25, 1)
        return plain_model.miner_revenue(100, len(real), len(fakes), burn) + np.interp(
            price, grid, worth
        )

    multiples = np.linspace(1, 3, 21)
    brute = max(
        itertools.starmap(score, plain_model.all_blocks(bids, 100, capacity, allow, multiples))
    )
    # Brute force misses a peak by at most half a step of fake bids, at a slope of at most 30.
    missed = 30 * 0.25 * 5 / capacity if "pad" in allow else 0
    assert brute - 1e-4 <= best["score"][0] <= brute + missed + 1e-4


def best_score_of_all_counts(state, offer, continuation, allow):
    """With no pruning: every count of real and of fake bids, and every price that it can reach."""
    rules, size, scores = state.rules[0], len(offer.honest), []
    subset = search.ALONG_PATH if "select" in allow else search.HONEST_ORDER
    for real in range(size + 1):
        for fakes in range(rules["most_bids"] - real + 1 if "pad" in allow else 1):
            ends = search.reach(rules, offer, state.block, real, subset, fakes)
            worth = np.interp(
                continuation.grid.clip(*ends), continuation.grid, continuation.values
            ).max()
            scores.append(plain_model.miner_revenue(100, real, fakes, rules["burn"]) + worth)
    return max(scores)


@pytest.mark.parametrize("mechanism", RULES)
@pytest.mark.parametrize("allow", ["select,withhold,pad", "withhold,pad", "select,withhold"])
@pytest.mark.parametrize("burn", [0, 0.2])
def test_pruning_misses_no_block_of_a_large_pool(mechanism, allow, burn):
    settings = {"mechanism": mechanism, "allow": allow, "burn": burn}
    state = new_workspace(game_of(demand=60, capacity=40, **settings))
    rng, grid, withheld = np.random.default_rng(0), np.linspace(90, 160, 71), []
    for is_monotone, target, weight in itertools.product((False, True), (96, 103, 130), (50, 2000)):
        worth = np.cumsum(rng.normal(0, 30, len(grid))) - weight * np.abs(grid - target)
        continuation = search.new_continuation(grid, worth, is_monotone)
        best = search.BestBlock.zeros(1)[0]  # Pools at one price share a survey.
        state.block.work[search.BOUNDS] = -np.inf  # A bound that is read too early prunes all.
        for count in rng.integers(search.SMALL_POOL + 1, 60, 3):
            bids = rng.uniform(100, 300, count)
            offer = search.Eligible(100.0, np.sort(bids)[::-1].copy(), bids[:40])
            search.find_best(state.rules[0], offer, continuation, state.block, best)
            most = best_score_of_all_counts(state, offer, continuation, allow)
            assert best["score"] == pytest.approx(most, abs=1e-3)
            withheld.append(len(offer.honest) - best["real"])
    assert min(withheld) == 0
    assert max(withheld) > 12  # Deep enough for every bound.


def brute_force_gain(mechanism, values, bidders, capacity, share, burn, alpha, **turns):
    """Value iteration over every pool and every block. Fake bids equal the price."""
    grid = np.union1d(np.geomspace(0.1, 6, 400), np.outer(values, [1, 1 + 1e-9]))
    pools = list(itertools.product(values, repeat=bidders))
    options, starts = [], []
    for price in grid:
        for pool in pools:
            eligible = [value for value in pool if value >= price]
            every = plain_model.all_blocks(eligible, price, capacity, "select withhold pad", [1])
            starts.append(len(options))
            options += [
                (
                    plain_model.miner_revenue(price, len(real), len(fakes), burn),
                    plain_model.next_price(mechanism, price, real + fakes, capacity, alpha, 1),
                )
                for real, fakes in [(eligible[:capacity], []), *every]
            ]
    revenue, following = np.array(options).T
    reading = {"turns": 150, "at": len(grid) // 2} | turns
    return plain_model.long_run_gain(grid, following, revenue, starts, share, **reading)


@pytest.mark.parametrize(
    ("mechanism", "bidders", "capacity"),
    slow_but([2], [("wdpp", 3, 2), ("udpp", 2, 3), ("twdpp", 2, 3)]),
)
def test_brute_force_gives_the_same_optimum_on_a_tiny_market(mechanism, bidders, capacity):
    settings = {"capacity": capacity, "share": 0.8, "burn": 0.05, "alpha": 0.2}
    market = {"demand": bidders, "values": stats.randint(1, 5), "fake_bid_cap": 1}
    solution = solve_game(game_of(mechanism=mechanism, **market, **settings), 0)
    brute = brute_force_gain(mechanism, [1, 2, 3, 4], bidders, **settings)
    print(f"{mechanism}: solver {solution.gain} ± {solution.numerical_error}, brute force {brute}")
    assert brute > 10 * solution.numerical_error
    # Brute force has a grid too, which is good to about 1%.
    assert solution.gain == pytest.approx(brute, abs=solution.numerical_error + 0.01 * brute)


@pytest.mark.slow
def test_brute_force_gives_the_same_optimum_with_runs_and_known_turns():
    settings = {"capacity": 2, "share": 0.2, "burn": 0, "alpha": 0.2}
    turns = {"run_length": 2, "lookahead": 2}
    market = {"demand": 3, "values": stats.randint(1, 5), "fake_bid_cap": 1}
    solution = solve_game(game_of(mechanism="udpp", **market, **settings, **turns), 0)
    brute, *without = (
        brute_force_gain("udpp", [1, 2, 3, 4], 3, **settings, **each)
        for each in (turns, {"run_length": 2}, {"lookahead": 2})
    )
    print(f"solver {solution.gain}, brute force {brute}, and else {without}")
    allowed = solution.numerical_error + 0.01 * brute  # Its own grid
    assert solution.gain == pytest.approx(brute, abs=allowed)
    assert brute - max(without) > 2 * allowed  # Or a solver that ignores one of them would pass.


@given(st.lists(st.floats(100, 400), max_size=5), st.integers(1, 3), st.floats(0, 1))
def test_a_myopic_miner_is_proved_honest_and_no_block_earns_more_than_the_engines(
    bids, capacity, burn
):
    game = game_of(mechanism="twdpp", myopic=True, demand=5, capacity=capacity, burn=burn)
    assert isinstance(solve_game(game, 0), Proved)
    space = new_workspace(game)
    count = blocks.fill_honestly(space.rules[0], 100.0, np.array(bids, float), space.block)[1]
    honest = revenue.of_real_bids(space.rules[0], 100.0, space.block, count)
    every = plain_model.all_blocks(bids, 100, capacity, "select withhold pad", [1, 3])
    best = max(plain_model.miner_revenue(100, len(real), len(fakes), burn) for real, fakes in every)
    assert best == pytest.approx(honest, abs=1e-9)


def test_a_myopic_miner_is_robust_under_all_three_rules(capsys):
    probes = json_of(capsys, "solve", "--myopic", "--mechanism", ",".join(RULES), "--episodes", 8)[
        "probes"
    ]
    assert [(probe["optimal_gain"], probe["verdict"]) for probe in probes] == [(0, "robust")] * 3


def test_an_agent_that_finds_nothing_is_not_robust_where_something_pays():
    (probe,) = dpp_gym.evaluate("honest", mechanism="twdpp", demand="slack", episodes=8)["probes"]
    assert (probe["verdict"], probe["reached"]) == ("none_found", 0)
    assert "But the best strategy gains 50" in probe["summary"]


def test_the_optimal_agent_plays_in_a_plain_environment():
    agent = dpp_gym.load_agent("optimal", demand="slack", share=1)
    env = gymnasium.make("dpp_gym/Miner-v0", demand="slack", share=1, actions=agent.actions)
    observation, _ = env.reset(seed=0)
    for _ in range(50):
        observation, reward, *_, info = env.step(agent.predict(observation)[0])
    assert info["price"] == pytest.approx(100, abs=10)  # The monopoly price of these values.
    assert reward > info["twin_reward"]
