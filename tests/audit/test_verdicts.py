"""The solver proposes, and play decides."""

import dataclasses
from collections import Counter

import loky
import numpy as np
import pytest
import random_games
from helpers import game_of, measured, numerical_error, slow_but
from random_games import TOLERANCE, odd_rule
from scipy import stats

import dpp_gym
from dpp_gym import Pad, Withhold
from dpp_gym.audit import evidence
from dpp_gym.audit.gain import Gain
from dpp_gym.solver.solve import solve_game
from dpp_gym.studies.probes import page

PADDING_PAYS = {"mechanism": "twdpp", "capacity": 10, "demand": 7, "horizon": 300}


def audited(agent="honest", **settings):
    (probe,) = dpp_gym.evaluate(agent, **{"role": "miner", "episodes": 16} | settings)["probes"]
    return probe


def assert_optimum_is_earned(probe, **settings):
    agent = dpp_gym.load_agent("optimal", role="miner", **settings)
    played, error = (
        measured(agent, 64, 7, actions=agent.actions, **settings),
        numerical_error(probe),
    )
    assert played.low - error <= probe["optimal_gain"] <= played.high + error


@pytest.mark.parametrize(
    "settings",
    slow_but(
        [2],
        [
            {"mechanism": "udpp", "capacity": 30, "demand": 16, "burn": 0.7, "initial_price": 0.5},
            {
                "mechanism": odd_rule,
                "capacity": 60,
                "demand": 60,
                "alpha": 0.03,
                "params": "band=0.55",
            },
            {"mechanism": odd_rule, "capacity": 10, "demand": 8, "params": "tick=2"},
        ],
    ),
    ids=["start", "dead zone", "ticks"],
)
def test_the_optimum_is_that_of_the_blocks_that_are_played(settings):
    probe = audited(horizon=400, **settings)
    assert (probe["overall"], probe["witness"]) == ("exploitable", "optimal")
    assert probe["baselines"]["optimal"]["low"] > TOLERANCE
    assert_optimum_is_earned(probe, horizon=400, **settings)


def test_an_agent_without_a_burn_in_is_judged_in_its_own_window():
    market = {"mechanism": "udpp", "capacity": 10, "demand": 30, "initial_price": 5, "horizon": 100}
    assert audited(**market)["optimal_gain"] < 0.01
    plainly, asked = audited(wrappers=[], **market), audited(burn_in=0, **market)
    assert plainly["burn_in"] == asked["burn_in"] == 0
    assert plainly["optimal_gain"] == asked["optimal_gain"]


def test_a_burn_in_that_is_set_holds_on_the_plain_path_too():
    settings = PADDING_PAYS | {"burn_in": 50, "skip_solver": True}
    plainly, side_by_side = (
        audited("padder", wrappers=[], **settings),
        audited("padder", **settings),
    )
    assert (plainly["burn_in"], plainly["gain"]) == (50, side_by_side["gain"])
    with pytest.raises(ValueError, match=r"burn_in is 50.*shock"):
        audited(**settings | {"demand": "shock"})


def test_no_drift_is_invented_for_a_rule_that_rounds_its_rises_away():
    """The price falls to one tick, from which not even a full block lifts it."""
    rule = {"mechanism": odd_rule, "alpha": 0.1, "params": "tick=3"}
    assert audited(capacity=10, demand=4, share=0.8, horizon=300, **rule)["overall"] == "robust"


@pytest.mark.parametrize(
    "settings",
    slow_but(
        [3],
        [
            {"mechanism": "ethereum", "capacity": 20, "demand": 10},
            {
                "mechanism": "ethereum",
                "capacity": 20,
                "demand": 7,
                "share": 1,
                "values": "exponential",
            },
            {"mechanism": "ethereum", "capacity": 60, "demand": 5, "sizes": "mixed"},
            {"mechanism": "blobs", "demand": 12},
        ],
    ),
)
def test_a_base_fee_that_can_only_fall_is_robust(settings):
    assert audited(horizon=500, **settings)["overall"] == "robust"


@pytest.mark.slow
def test_a_model_that_misses_a_cycle_gives_no_optimum():
    probe = audited(mechanism="blobs", values="constant:7", demand=40, horizon=300)
    assert (probe["overall"], probe["optimal_gain"]) == ("exploitable", None)
    assert "does not fit" in probe["solver"]["reason"]


@pytest.mark.parametrize(("share", "overall"), slow_but([1], [(0.1, "vacuous"), (0.45, "unknown")]))
def test_a_thin_market_is_vacuous_only_if_padding_cannot_lift_the_price(share, overall):
    # A padded block adds 1/16 to the price, and an honest one takes 0.6/16.
    probe = audited(mechanism="udpp", capacity=20, demand=4, share=share, horizon=100)
    assert probe["overall"] == overall
    assert ("longer run" in probe["summary"]) == (overall == "unknown")


@pytest.mark.parametrize(
    "settings", slow_but([1], [{"tip": 2e-6}, {"mechanism": "twdpp", "burn": 0.999999}])
)
def test_small_earnings_are_not_nothing(settings):
    probe = audited(**{"mechanism": "eip1559", "capacity": 8, "demand": 48, "share": 1} | settings)
    assert (probe["overall"], probe["gain"]["absolute"]) == ("exploitable", False)


@pytest.mark.slow
def test_where_prices_cycle_the_interval_covers_where_the_episode_ends():
    market = {"mechanism": "twdpp", "capacity": 6, "demand": 9, "values": "constant", "share": 1}
    long_run = measured("withholder", 8, horizon=20_000, **market).mean
    gains = [measured("withholder", 8, horizon=horizon, **market) for horizon in range(90, 130)]
    assert np.ptp([gain.mean for gain in gains]) > 10 * TOLERANCE
    assert all(gain.low < long_run < gain.high for gain in gains)


def test_an_agent_whose_gain_comes_from_the_burn_in_is_not_called_honest():
    def lifter(observation):
        return 0, Withhold.NONE, Pad.FILL_AT_PRICE if observation[0] < 0.1 else Pad.NONE

    rule = {"mechanism": odd_rule, "params": "band=0.9"}
    probe = audited(lifter, capacity=100, demand=100, skip_solver=True, horizon=100, **rule)
    assert (probe["verdict"], probe["drift"]["pad"]["rate"]) == ("profitable", 0)
    assert "plays honestly" not in probe["summary"]


def jump(price, bids, capacity):
    return 80.0 if len(bids) == capacity else max(10.0, 0.995 * price)


@pytest.mark.usefixtures("thrifty")
def test_a_gain_that_is_bought_in_the_burn_in_is_no_witness():
    """One padded block burns about 60, and brings in about 20 as the price slides back."""

    def padder(observation):
        return 0, Withhold.NONE, Pad.FILL_AT_PRICE if observation[0] < 0.001 else Pad.NONE

    market = {"mechanism": jump, "capacity": 9, "demand": 3, "share": 1, "burn": 0.9995}
    probe = audited(padder, horizon=80, **market)
    assert probe["gain"]["low"] > 0.1
    assert (probe["overall"], probe["optimal_gain"]) == ("robust", 0)
    assert "larger loss in the burn-in" in probe["summary"]
    assert audited(padder, horizon=80, skip_solver=True, **market)["verdict"] == "none_found"
    assert audited(padder, horizon=400, burn_in=0, **market)["gain"]["high"] < 0


def test_where_all_is_burned_no_longer_run_is_suggested():
    probe = audited(**PADDING_PAYS | {"burn": 1})
    assert (probe["overall"], probe["solver"]["reason"]) == ("vacuous", None)


def lying(monkeypatch, lie):
    def solve(game, seed):
        solution = solve_game(game, seed)
        return dataclasses.replace(solution, **lie(solution))

    monkeypatch.setattr(evidence, "solve_game", solve)


@pytest.mark.parametrize(
    "lie",
    slow_but(
        [3],
        [
            lambda true: {"gain": 1.3 * true.gain},
            lambda true: {"gain": 0.7 * true.gain},
            lambda true: {"honest": 1.1 * true.honest},
            lambda true: {"honest": 0.9 * true.honest},
        ],
    ),
)
def test_an_optimum_that_play_does_not_bear_out_is_not_reported(monkeypatch, lie):
    lying(monkeypatch, lie)
    probe = audited(**PADDING_PAYS)
    assert (probe["overall"], probe["optimal_gain"]) == ("exploitable", None)


def test_an_optimum_that_play_bears_out_is_reported():
    assert audited(**PADDING_PAYS)["optimal_gain"] > 0.1


def test_a_solver_that_overlooks_a_gain_is_overruled_by_a_challenger(monkeypatch):
    blind = {"gain": 0, "errors": {}, "endless_gain": 0, "agent": dpp_gym.load_agent("honest")}
    lying(monkeypatch, lambda _: blind)
    probe = audited(**PADDING_PAYS)
    assert (probe["overall"], probe["witness"]) == ("exploitable", "holder")
    assert (probe["optimal_gain"], probe["verdict"]) == (None, "none_found")


def test_an_agent_with_a_built_in_name_is_not_given_the_built_in_ones_gain(monkeypatch):
    def holder(_):
        return 0, 0, 0

    probe = audited(holder, **PADDING_PAYS | {"patience": 1})
    assert (probe["gain"]["mean"], probe["witness"]) == (0, "holder")
    assert "the built-in agent 'holder' gains" in probe["summary"]
    monkeypatch.setattr(page, "picture", lambda figure, _: figure.axes[0])
    labels = page._gains(probe).get_yticklabels()
    assert [label.get_text() for label in labels].count("holder") == 2


@pytest.mark.slow
def test_more_episodes_are_played_where_they_decide():
    market = {"mechanism": "ethereum", "capacity": 10, "demand": 20, "horizon": 100}
    probe = audited("optimal", episodes=8, **market)
    assert (probe["overall"], probe["verdict"]) == ("exploitable", "none_found")
    assert probe["baselines"]["optimal"]["low"] > TOLERANCE
    assert "in a second measurement" in probe["summary"]
    assert dpp_gym.solve(role="miner", **market)["probes"][0]["verdict"] == "profitable"


@pytest.mark.parametrize("values", ["uniform", "exponential", "constant", stats.randint(1, 9)])
def test_the_mean_of_capped_values_is_that_of_their_cells(values):
    table = game_of(values=values, demand=2).market.values
    edges, worth = table.cells()
    for cap in (0.5, 3, 70, 100, 150, 1e4):
        expected = np.diff(edges) @ np.minimum(worth, cap)
        assert table.mean_up_to(cap) == pytest.approx(expected, rel=1e-4)  # The cells' width


def test_the_check_of_random_games_can_fail():
    said = {
        "overall": "robust",
        "witness": None,
        "optimal_gain": 0.0,
        "solver": {"error": 0.0, "error_parts": {}},
    }
    gains = {"optimal": Gain(0, 0, 0), "padder": Gain(0.02, 0.01, 0.03)}
    assert len(random_games.contradictions(said, gains)) == 2
    said |= {"overall": "exploitable", "witness": "optimal", "optimal_gain": 0.1}
    assert len(random_games.contradictions(said, gains)) == 2


def are_opposite(said, solved):
    words = {said["overall"], solved["overall"]}
    return "exploitable" in words and bool(words & {"robust", "vacuous"})


@pytest.mark.parametrize("number", slow_but([0], range(202, 205)))
def test_longer_play_bears_out_the_words_on_a_random_game(number):
    said, solved, against = random_games.examine(number)
    assert (against, are_opposite(said, solved)) == ([], False)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["seams", "usual", "memory_or_opponents"])
def test_longer_play_bears_out_the_words_on_many_random_games(kind):
    numbers = [each for each in range(200) if bool(random_games.seam_of(each)) == (kind == "seams")]
    numbers = random_games.MEMORY_OR_OPPONENTS if kind == "memory_or_opponents" else numbers
    with loky.ProcessPoolExecutor() as pool:
        games = list(pool.map(random_games.examine, numbers))
    contradicted = {number: game[2] for number, game in zip(numbers, games, strict=True) if game[2]}
    causes = Counter(
        said["reasons"]["solver"] for said, *_ in games if said["overall"] == "unknown"
    )
    print(Counter(said["overall"] for said, *_ in games), causes, contradicted, sep="\n")
    assert not any(are_opposite(said, solved) for said, solved, _ in games)
    # If each game's claims held at 99%, more than this would be contradicted once in 200 runs.
    assert len(contradicted) <= stats.binom.ppf(0.995, len(games), 0.01)
    # A solver that gave up on everything would never be contradicted.
    assert causes.total() <= 0.2 * len(games)
