import copy
import fractions
import gc
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from helpers import QUICK, ROOT, game_of, measured, slow_but, started, step, write

import dpp_gym
from dpp_gym import Mechanism, cli
from dpp_gym.inputs.errors import Notice
from dpp_gym.mechanisms import rules
from dpp_gym.solver.solve import solve_game

pytestmark = pytest.mark.usefixtures("thrifty")

EXAMPLES = ROOT / "docs" / "examples"
SMALL = {"demand": 12, "capacity": 5}


def mean_price(mechanism, **settings):
    return dpp_gym.simulate(mechanism=mechanism, horizon=50, episodes=1, **SMALL | settings)[
        "mean_price"
    ]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_twdpp_as_a_users_file_gives_the_built_ins_results():
    def results(mechanism):
        return (
            measured("withholder", 16, mechanism=mechanism).mean,
            dpp_gym.equilibrium(mechanism=mechanism, demand="excess")["price"],
            solve_game(game_of(mechanism=mechanism, demand="congested"), 0).gain,
        )

    assert results(EXAMPLES / "my_rule.py") == pytest.approx(results("twdpp"), rel=1e-4)


def utilization(price, bids, capacity, alpha, delta):
    return price * (1 + alpha * ((1 + delta) * len(bids) / capacity - 1))


class WithAttributes(Mechanism):
    def __init__(self, speed=0.25):
        self.speed = speed

    def next_price(self, price, bids, capacity):
        return price * (1 + self.speed * (2 * len(bids) / capacity - 1))


@pytest.mark.filterwarnings("error")
def test_functions_and_classes_compile_and_see_current_values():
    for alpha in (0.25, 0.5):
        expected = pytest.approx(mean_price("udpp", alpha=alpha))
        assert mean_price(utilization, alpha=alpha) == expected
        assert mean_price(WithAttributes(alpha), alpha=alpha) == expected


def test_a_rule_is_compiled_again_when_a_value_that_it_reads_changes():
    def fixed(price, bids, capacity):
        return level

    for level in (50.0, 70.0):
        assert mean_price(fixed) == level


def test_a_rule_that_numba_cannot_compile_runs_with_one_notice():
    def exact(price, bids, capacity):
        return price * float(1 + fractions.Fraction(2 * len(bids) - capacity, 16 * capacity))

    with warnings.catch_warnings(record=True, action="always") as notices:
        price = game_of(mechanism=exact, **SMALL).reference_price
        gain = measured("padder", 8, mechanism=exact, horizon=50, **SMALL)
    assert price == pytest.approx(game_of(mechanism="udpp", **SMALL).reference_price)
    assert gain.mean == pytest.approx(
        measured("padder", 8, mechanism="udpp", horizon=50, **SMALL).mean
    )
    assert gc.isenabled()  # It pauses while Numba compiles, and here that failed.
    assert [notice.category for notice in notices] == [Notice]


@pytest.mark.filterwarnings("ignore::dpp_gym.inputs.errors.Notice")
@pytest.mark.parametrize(
    ("on_fake_bids", "message"),
    [
        ("b[2]", "raised IndexError.*rule.py, line 2"),
        ("float('nan')", "returned nan"),
        ("-price", "returned -80"),
        ("{}['key']", "raised KeyError"),
        ("'high'", "raised ValueError.*'high'"),
    ],
)
def test_a_failing_rule_is_shown_with_its_price_and_block(on_fake_bids, message):
    source = f"def next_price(price, b, _):\n return {on_fake_bids} if b.sum() == 1600 else price"
    batch = started(mechanism=write("rule.py", source), initial_price=80, capacity=2)
    shown = r"at price 80.0 with 2 bids \[800., 800.\]"
    with pytest.raises(ValueError, match=f"'rule.py': next_price {message}.* {shown}"):
        step(batch, [0, dpp_gym.Withhold.ALL, dpp_gym.Pad.FILL_AT_CAP])


@pytest.mark.filterwarnings("ignore::dpp_gym.inputs.errors.Notice")
@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def next_price(price): ...", r"function of \(price, bids, capacity\)"),
        ("def next_price(price, bids, capacity, step): ...", "but not 'step'"),
        ("def nextprice(price, bids, capacity): ...", "defines no 'next_price'"),
        ("import random\ndef next_price(p, b, c): return random.random()", "no random numbers"),
        ("seen = []\ndef next_price(p, b, c): return seen.append(1) or len(seen)", "no state"),
        ("def next_price(p, b, c): return p\ndef payment(p, b, c): ...", "mean 'payments'"),
        ("def next_price(p, b, c): return p\nalocation = 'mv'", "mean 'allocation'"),
        ("def next_price(p, b, c): ...\nclass A:\n  payments = len", "defines A, next_price"),
        ("def allocate(p, b, c): return [0, 0]", "distinct positions"),
        ("def payments(p, b, c): return b[1:]", "for each bid"),
        ("from dpp_gym import Mechanism\nclass A(Mechanism):\n  def payment(s): ...", "'payments'"),
    ],
)
def test_a_broken_mechanism_is_refused(source, message):
    with pytest.raises(ValueError, match=message):
        mean_price(write("rule.py", source))


@pytest.mark.parametrize(
    ("target", "reason"),
    [
        ("price * (4 - bids.mean() / price)", "when a bid rises"),
        ("bids[0]", "order of the bids"),
        ("price * (1.5 if len(bids) == 3 else 0.9)", "up and down"),
    ],
)
def test_the_solver_never_says_robust_on_an_assumption_that_the_rule_breaks(target, reason):
    source = f"""
def next_price(price, bids, capacity):
    return 0.9 * price + (0.1 * max(0.0, {target}) if len(bids) else 0.0)
"""
    settings = {"mechanism": write("rule.py", source), "episodes": 8, "horizon": 100}
    (probe,) = dpp_gym.solve(role="miner", share=0.1, burn=1, **SMALL | settings)["probes"]
    assert probe["optimal_gain"] is None
    assert probe["verdict"] != "robust"
    assert reason in probe["solver"]["reason"]


def test_the_solver_handles_a_rule_that_one_more_bid_can_lower():
    def towards_the_mean(price, bids, capacity):
        return 0.9 * price + (0.08 * bids.mean() if len(bids) else 0.0)

    settings = {"mechanism": towards_the_mean, **SMALL}
    solution = solve_game(game_of(**settings), 0)
    played = measured(solution.agent, 64, actions="raw", **settings)
    assert (
        0
        < played.low - solution.numerical_error
        <= solution.gain
        <= played.high + solution.numerical_error
    )


@pytest.mark.filterwarnings("error")
def test_a_full_mechanism_is_a_small_class():
    path = EXAMPLES / "midpoint_auction.py"
    price, first, gsp = (mean_price(each) for each in (path, "first-price", "modified-gsp"))
    assert price == pytest.approx((first + gsp) / 2, rel=0.05)  # GSP's burn-in shifts the blocks.
    (probe,) = dpp_gym.evaluate("shader", mechanism=path, **SMALL | QUICK | {"skip_solver": False})[
        "probes"
    ]
    assert probe["files"]["mechanism"]["name"] == path.name
    assert "covers posted prices" in probe["solver"]["reason"]


def test_equilibrium_refuses_an_auction(capsys):
    assert cli.main(["equilibrium", "--mechanism", "rsop"]) == 2
    assert "dynamic posted price" in capsys.readouterr().err


def test_a_rule_may_sort_its_bids():
    def sorting(price, bids, capacity):
        bids.sort()
        return price + (np.sum(bids) / capacity - price) / 16

    assert mean_price(sorting) == pytest.approx(mean_price("wdpp", allocation="rm"))


@pytest.mark.parametrize(
    "source",
    [
        "K = {}\ndef next_price(p, b, c): return sum([K for _ in range(1)])",
        "import numpy\nK = numpy.array([{}])\ndef next_price(p, b, c): return K[0]",
        "class A:\n  k = {}\n  def next_price(s, p, b, c): return sum([s.k for _ in range(1)])",
    ],
)
@pytest.mark.filterwarnings("ignore::dpp_gym.inputs.errors.Notice")
def test_rules_that_differ_in_one_constant_do_not_share_compiled_code(source):
    for level in (50.0, 70.0):
        assert mean_price(write("rule.py", source.format(level))) == level


def test_a_class_counts_before_the_function_that_it_uses():
    source = """
from dpp_gym import Mechanism
def next_price(price, bids, capacity): return price
class Mine(Mechanism):
    allocation = "mv"
    next_price = staticmethod(next_price)
"""
    assert game_of(mechanism=write("rule.py", source), role="bidder").allocation == "mv"


def test_the_burn_in_follows_a_rule_that_ignores_alpha():
    burn_in = game_of(mechanism=WithAttributes(0.002), **SMALL).window.burn_in
    assert burn_in == game_of(mechanism="udpp", alpha=0.002, **SMALL).window.burn_in == 10_000


LEVEL = np.int64(50)


def at_the_level(price, bids, capacity):
    return float(LEVEL)


class InPython:
    def __init__(self, level):
        self.level = level

    def next_price(self, price, bids, capacity):
        if self.level < 0 and bids.sum() == 1600:
            raise KeyboardInterrupt
        return float(fractions.Fraction(abs(self.level)))


@pytest.mark.filterwarnings("ignore::dpp_gym.inputs.errors.Notice")
@pytest.mark.parametrize(
    "clone", slow_but([1], [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
)
def test_an_environment_and_its_copies_keep_the_rule_that_it_was_made_with(clone, monkeypatch):
    source, rule = "def next_price(price, bids, capacity): return {}.0", InPython(50)
    given = write("rule.py", source.format(50)), at_the_level, rule
    envs = [gymnasium.make("dpp_gym/Miner-v0", mechanism=each, **SMALL) for each in given]
    write("rule.py", source.format(70))
    monkeypatch.setitem(globals(), "LEVEL", np.int64(70))
    rule.level, compiled = 70, len(rules._COMPILED)
    for env in (*envs, *map(clone, envs)):
        env.reset(seed=0)
        assert env.step((0, 0, 0))[4]["price"] == 50
    assert len(rules._COMPILED) == compiled
    assert (mean_price(InPython(50)), mean_price(rule), mean_price(given[1])) == (50, 70, 70)


def test_a_rule_is_compiled_once_for_all_games_that_it_is_given_to():
    game_of(mechanism=at_the_level, **SMALL)
    compiled = len(rules._COMPILED)
    game_of(mechanism=at_the_level, share=1, **SMALL)
    assert len(rules._COMPILED) == compiled


@pytest.mark.filterwarnings("ignore::dpp_gym.inputs.errors.Notice")
def test_ctrl_c_inside_a_python_rule_stops_and_no_step_follows_from_half_a_block():
    env = gymnasium.make("dpp_gym/Miner-v0", mechanism=InPython(-80), capacity=2, initial_price=80)
    env.reset(seed=0)
    with pytest.raises(KeyboardInterrupt):
        env.step([0, dpp_gym.Withhold.ALL, dpp_gym.Pad.FILL_AT_CAP])
    with pytest.raises(ValueError, match="call reset"):
        env.step((0, 0, 0))
    assert env.reset(seed=0)[1]["price"] == 80
