"""The rules of real chains, and the interface that they are written on."""

import csv
import json

import gymnasium
import numpy as np
import pytest
from helpers import QUICK, ROOT, game_of, json_of, measured, started, step, write

import dpp_gym
from dpp_gym import Fit, Pad, Withhold
from dpp_gym.engine import blocks
from dpp_gym.engine.arrays import new_workspace
from dpp_gym.inputs.errors import Notice

pytestmark = pytest.mark.usefixtures("thrifty")

EMPTY, FULL = (0, Withhold.ALL, 0, 0, 0), (0, 0, Pad.FILL_AT_PRICE, 0, 0)


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def engines_price(price, used, limit, mechanism="ethereum", **params):
    values = write("gas.csv", "gas_price,gas\n1000000000,21000\n1000000000,21001\n")
    space = new_workspace(
        game_of(mechanism=mechanism, values=values, capacity=limit, params=params, demand=1)
    )
    count = blocks.add_fakes(space.rules[0], space.block, 0, float(used), price)
    return blocks.trial_price(space.rules[0], price, space.block, count)


def test_ethereum_gives_the_clients_vectors(real_data):
    rows = rows_of(real_data / "eip1559_vectors.csv")
    for price, used, target, after in (map(int, row.values()) for row in rows):
        ours = engines_price(price / 1e4, used, 2 * target)  # A unit in which 1 wei is a price
        assert ours * 1e4 == pytest.approx(after, abs=1, rel=0)
    assert len(rows) == 50


def test_base_gives_the_op_stacks_vectors(real_data):
    rows = rows_of(real_data / "op_stack_vectors.csv")
    for price, limit, used, denominator, elasticity, after in (
        map(int, row.values()) for row in rows
    ):
        ours = engines_price(
            price / 1e9, used, limit, "base", denominator=denominator, elasticity=elasticity
        )
        assert ours * 1e9 == pytest.approx(after, abs=1, rel=0)
    assert len(rows) == 12


def test_ethereum_follows_roughgardens_path(real_data):
    price, rows = 100 / 3, rows_of(real_data / "roughgarden_table1.csv")
    for row in rows:
        used = min(25e6, (15e6 - 75_000 * price) * (2 if row["demand"] == "high" else 1))
        printed = float(row["base_fee_gwei"]), float(row["block_size_mgas"])
        assert (price, used / 1e6) == pytest.approx(
            printed, abs=0.0101
        )  # Two decimals are printed.
        price = engines_price(price, used, 25_000_000)
    assert len(rows) == 8


def prices_after(actions, **settings):
    batch, path = started(share=1, initial_price=100, **settings), []
    for action in actions:
        step(batch, action)
        path.append(batch.prices[0] / 100)
    return path


def test_the_moving_average_gives_azouvis_two_values():
    assert prices_after([EMPTY, FULL], mechanism="moving-average") == pytest.approx(
        [15 / 16, 495 / 512]
    )
    assert prices_after(
        [EMPTY, FULL], mechanism="moving-average", params="weight=0"
    ) == pytest.approx([7 / 8, 63 / 64])


def test_monads_step_uses_the_spread_from_before_the_block():
    spread = (0.04 * 80**2 - (0.04 * 80) ** 2) ** 0.5  # After one empty block of 100 slots
    expected = np.exp(np.cumsum([-4 / 28, 80 / (80 + spread) / 28]))
    assert prices_after([EMPTY, FULL], mechanism="monad") == pytest.approx(expected)


def test_blobs_and_base_have_their_chains_defaults():
    assert prices_after([FULL], mechanism="blobs") == pytest.approx(
        [np.exp(7 * 131_072 / 11_684_671)]
    )
    assert prices_after([FULL, EMPTY], mechanism="base") == pytest.approx([1.04, 1.04 * 0.99])
    assert prices_after([EMPTY], mechanism="base", params={"floor": 99.5}) == [0.995]
    base, blobs = game_of(mechanism="base"), game_of(mechanism="blobs")
    assert (base.share, base.burn, base.tip, blobs.capacity, blobs.burn) == (1, 0, 0.04, 21, 1)


def test_aimd_follows_its_definition():
    target = (0, 0, Pad.FILL_AT_PRICE, Fit.TARGET, 0)
    plan = [(FULL, 1)] * 30 + [(target, 0.5)] * 9 + [(EMPTY, 0)] * 8
    price, rate, fills, expected = 1, 0.01, [0] * 8, []
    for _, fill in plan:
        fills = [*fills[1:], fill]
        rate = (
            min(0.5, rate + 0.025) if abs(sum(fills) / 8 - 0.5) >= 0.25 else max(0.01, rate * 0.95)
        )
        expected.append(price := price * (1 + rate * (2 * fill - 1)))
    assert prices_after([action for action, _ in plan], mechanism="aimd") == pytest.approx(expected)


def azouvis_gain(share, runs=60_000):
    """The miner builds an empty block, and then blocks of the target, while its turns last."""
    market = {"demand": 50, "values": "constant:104", "tip": 1, "initial_price": 100}
    envs = gymnasium.make_vec("dpp_gym/Miner-v0", runs, mechanism="ethereum", share=share, **market)
    block, going_on = envs.reset(seed=0)[1]["block"], np.ones(runs, bool)
    earned, honest, action = 0, 0, EMPTY
    while going_on.any():
        _, rewards, _, _, info = envs.step(np.tile(action, (runs, 1)))
        earned, honest = earned + rewards @ going_on, honest + info["twin_reward"] @ going_on
        going_on &= info["block"] == block + 1
        block, action = info["block"], (0, 0, 0, Fit.TARGET, 0)
    return earned / honest - 1


def test_azouvis_gain_and_threshold_come_out_of_the_engine():
    gains = {share: azouvis_gain(share) for share in (0.2424, 0.3)}
    print(gains)
    # The gain is 4.125 times the part of turns that follow a turn, which has an error of 0.0016.
    assert gains == pytest.approx({0.2424: 0, 0.3: 0.2375}, abs=3 * 4.125 * 0.0016)


def own_rule(price, bids, capacity, step=0.125, memory=None, window=2, sizes=None, alpha=0.1):
    memory[0] += 1
    return price * (1 + step * (2 * sizes.sum() / capacity - 1)) + alpha * memory[0] * len(
        range(window)
    )


def test_a_rule_gets_what_it_names_in_any_order():
    ours = prices_after(
        [EMPTY, FULL], mechanism=own_rule, sizes="mixed", alpha=0.5, params="step=0.1,window=3"
    )
    assert ours == pytest.approx([0.915, 0.915 * 1.1 + 0.03])


@pytest.mark.slow
def test_a_method_and_a_plain_python_rule_get_them_too():
    class Rule(dpp_gym.Mechanism):
        gain = 2.0

        def next_price(self, price, sizes, bids, capacity, memory, step=1):
            memory[3] += sizes.sum()
            return price + self.gain * step * (memory[3] / capacity - 1)

    def in_python(price, bids, capacity, memory, used, step=1):
        memory[3] += json.loads(str(used))
        return price + 2 * step * (memory[3] / capacity - 1)

    settings = {"sizes": "mixed", "params": {"step": 0.5}}
    assert prices_after([EMPTY, FULL, FULL], mechanism=Rule, **settings) == pytest.approx(
        [0.99, 0.99, 1]
    )
    with pytest.warns(Notice, match="runs in Python"):
        assert prices_after([EMPTY, FULL, FULL], mechanism=in_python, **settings) == pytest.approx(
            [0.99, 0.99, 1]
        )


def test_defaults_that_are_no_parameters_stay_as_they_are(capsys):
    source = """
def next_price(price, bids, capacity, ceiling=float("inf"), step=1.0):
    return min(ceiling, price + step)
def payments(price, bids, capacity, alpha=0.5, step=2.0):
    return 0 * bids + alpha * price + step
"""
    batch = started(mechanism=write("rule.py", source), share=1, demand=600, initial_price=10)
    step(batch, (0, 0, 0))
    assert (batch.prices[0], batch.rewards[0]) == (11, 700)
    flags = "--mechanism", "rule.py", "--horizon", 5, "--episodes", 1, "--demand", 5
    assert json_of(capsys, "simulate", *flags, "--params", "ceiling=3")["mean_price"] == 3
    assert json_of(capsys, "simulate", *flags)["mechanisms"][0]["settings"]["params"] == {}


def test_each_market_and_twin_has_its_own_memory_which_a_reset_clears():
    batch, honest = (started(2, mechanism="moving-average", share=1) for _ in range(2))
    for _ in range(5):
        batch.step(np.array([EMPTY, (0,) * 5], dtype=float))
        step(honest, (0,) * 5)
    assert (batch.twin_prices == honest.prices).all()
    assert batch.prices[1] == honest.prices[1]
    assert batch.observations[0, -16] == pytest.approx(-np.log1p(31 / 32))
    batch.reset()
    assert not batch.state.worlds["memory"].any()
    assert measured("honest", 8, mechanism="aimd", horizon=100).high == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"params": "denomintor=4"}, "did you mean 'denominator'"),
        ({"params": "alpha=0.1"}, "setting of its own"),
        ({"params": "denominator"}, "names with numbers"),
        ({"params": "elasticity=2,elasticity=3"}, "different names"),
        ({"params": {"denominator": "x"}}, "denominator in params"),
        ({"params": {"denominator": 0}}, "from 1"),
        ({"mechanism": "aimd", "params": {"window": 16}}, "1 to 15"),
        ({"mechanism": "monad", "params": {"elasticity": 1}}, "room above the target"),
        ({"mechanism": "twdpp", "params": {"step": 1}}, "It has none"),
        ({"mechanism": lambda price, bids, capacity, size: price}, "did you mean 'sizes'"),
    ],
)
def test_bad_parameters_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        game_of(**{"mechanism": "ethereum"} | settings)


def test_of_several_mechanisms_each_gets_its_own_parameters(capsys):
    flags = (
        "--mechanism",
        "udpp,moving-average",
        "--params",
        "weight=0.9",
        "--episodes",
        1,
        "--horizon",
        9,
    )
    found = json_of(capsys, "simulate", *flags)["mechanisms"]
    assert [each["settings"]["params"].get("weight") for each in found] == [None, 0.9]
    with pytest.warns(Notice, match="ignores alpha"):
        dpp_gym.simulate(mechanism="ethereum", alpha=0.5, episodes=1, horizon=9)


def test_a_list_in_a_sweeps_params_is_an_axis():
    grid = (
        'mechanism = "ethereum"\nagent = "picky"\nskip_solver = true\nepisodes = 8\nhorizon = 50\n'
    )
    run = dpp_gym.sweep(
        write("grid.toml", f"{grid}[params]\ndenominator = [8, 16]\nelasticity = 3\n"), jobs=1
    )
    assert run["axes"] == {"params.denominator": [8, 16]}
    assert [cell["settings"]["params"] for cell in run["cells"]] == [
        {"denominator": each, "elasticity": 3, "floor": 0} for each in (8, 16)
    ]
    assert run["cells"][0]["gain"] != run["cells"][1]["gain"]


def test_simulate_reports_what_engineers_tune_for():
    market = {"mechanism": "ethereum", "episodes": 4, "horizon": 200}
    slow, fast = (dpp_gym.simulate(params={"denominator": each}, **market) for each in (80, 8))
    assert 5 < slow["blocks_to_settle"] / fast["blocks_to_settle"] < 20  # About 10, in whole blocks
    assert fast["mean_wait"] is None
    fixed = {"mechanism": "posted-rm", "initial_price": 1, "values": "constant", "capacity": 5}
    run = dpp_gym.simulate(demand=10, patience=1, **fixed)
    assert (run["full_blocks"], run["blocks_to_settle"]) == (1, None)
    left = np.sqrt(50)  # Of 10 newcomers, about x = 10 (1 - 5 / (10 + x)) wait.
    assert run["mean_wait"] == pytest.approx(left / (10 + left), abs=0.01)
    assert dpp_gym.simulate(demand=4, patience=1, **fixed)["mean_wait"] == 0


def test_a_price_that_rises_far_more_slowly_than_it_falls_still_settles():
    market = {"mechanism": ROOT / "docs/examples/family.py", "demand": "slack", "episodes": 1}
    blocks = dpp_gym.simulate(params={"rise": 0.02}, **market)["blocks_to_settle"]
    # Nine tenths of the way from 40.6 to 123.6, at 0.02 / 16 a block. Noise adds to both ends.
    assert blocks == pytest.approx(0.9 * np.log(123.6 / 40.6) / (0.02 / 16), rel=0.1)


def test_below_the_reserve_the_price_of_blobs_cannot_fall():
    below, above = (
        prices_after([EMPTY, FULL], mechanism="blobs", params={"reserve": each})
        for each in (101, 50)
    )
    step = 131_072 / 11_684_671
    assert below == pytest.approx([1, np.exp(7 * step)])
    assert above == pytest.approx(np.exp([-14 * step, -7 * step]))


def test_aimd_burns_its_base_fee_except_for_a_policy_that_learned_otherwise():
    assert game_of(mechanism="aimd").burn == 1
    inputs = gymnasium.make("dpp_gym/Miner-v0", mechanism="aimd").observation_space.shape[0]
    sizes = np.array([4, 5, 9, 3, 12])
    arrays = {"mean": np.zeros(inputs), "scale": np.ones(inputs), "menu_sizes": sizes}
    arrays |= {"weight_0": np.zeros((inputs, 33)), "bias_0": np.zeros(33)}
    settings = {"role": "miner", "actions": "menu", "mechanism": "aimd", "burn": None}

    def burn(version, **given):
        about = {"format": 1, "settings": settings, "versions": {"dpp-gym": version}}
        np.savez("policy.npz", about=json.dumps(about), **arrays)
        return dpp_gym.evaluate("policy.npz", **QUICK, **given)["probes"][0]["settings"]["burn"]

    assert (burn("0.1.0"), burn("0.1.0", mechanism="AIMD"), burn("0.1.0", burn=0.5)) == (0, 0, 0.5)
    assert burn(dpp_gym.__version__) == burn("0.1.0", mechanism="moving-average") == 1
