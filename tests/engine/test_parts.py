"""What the engine keeps apart, and what it has once."""

import numpy as np
import pytest
from helpers import game_of, started, step
from hypothesis import given
from hypothesis import strategies as st

from dpp_gym import Pad, Withhold
from dpp_gym.engine import blocks, game, revenue
from dpp_gym.engine.arrays import new_workspace
from dpp_gym.engine.layout import Lane, World
from dpp_gym.engine.observation import ObservationLayout, Part
from dpp_gym.engine.usage import Usage, counted_in


def test_the_parameters_are_read_only_and_play_leaves_them_as_they_were():
    batch = started(2, mechanism="aimd", demand=20, capacity=10)
    before = batch.state.rules.tobytes(), batch.state.players.tobytes()
    for _ in range(20):
        step(batch, (0, Withhold.ONE, Pad.ONE_AT_CAP, 0, 0))
    assert (batch.state.rules.tobytes(), batch.state.players.tobytes()) == before
    with pytest.raises(ValueError, match="read-only"):
        batch.state.rules["burn"] = 0


def test_a_market_is_calibrated_once_whoever_plays_and_however_it_is_measured(monkeypatch):
    calibrate, calls = game.calibrate, []
    monkeypatch.setattr(game, "calibrate", lambda setup: calls.append(setup) or calibrate(setup))
    first = game_of(mechanism="wdpp", demand=20, capacity=10)
    other = first.changed(episodes=9, burn_in=7, horizon=50, share=1, actions="raw", allow="pad")
    assert (len(calls), other.window) == (1, (7, 50))
    for change in ({"role": "bidder"}, {"capacity": 5}, {"allocation": "mv"}):
        assert first.changed(**change).reference_price > first.reference_price
    assert len(calls) == 4


@given(
    st.lists(st.floats(100, 300), max_size=5),
    st.integers(0, 4),
    st.floats(0, 1),
    st.sampled_from([0, 0.1]),
)
def test_the_searches_count_the_revenue_that_the_engine_pays(bids, fakes, burn, tip):
    space = new_workspace(game_of(mechanism="udpp", demand=5, capacity=9, burn=burn, tip=tip))
    rules, block, world = space.rules[0], space.block, World.zeros(1)[0]
    world.price = price = 100.0
    real = blocks.gather_eligible(rules, price, np.array(bids, float), block)
    blocks.add_fakes(rules, block, real, float(fakes), 2 * price)
    paid = revenue.pay_builder(rules, Lane.zeros(1)[0], world, block, real, real + fakes)
    by_units = revenue.of_real_bids(rules, price, block, real)
    by_units += fakes * revenue.of_fake_unit(rules, price)
    assert by_units == pytest.approx(paid, abs=1e-9)
    if not tip:
        assert revenue.of_counts(rules, price, real, fakes) == pytest.approx(paid, abs=1e-9)


def test_the_layout_names_each_part_that_the_engine_writes():
    settings = {"mechanism": "moving-average", "sizes": "mixed", "demand": 7, "capacity": 20}
    batch = started(actions="raw", run_length=4, lookahead=3, share=1, observe="burn", **settings)
    step(batch, np.zeros(batch.game.action_size))
    shown, seen = ObservationLayout(batch.game), batch.observations[0]
    assert [len(seen[shown[part]]) for part in Part] == [6, 0, 7, 7, 16, 1, 3, 1]
    assert set(np.rint(seen[shown[Part.SIZES]] * 20)) <= {1, 3, 10}
    memory = batch.state.worlds["memory"][0, 0]
    assert seen[shown[Part.MEMORY]] == pytest.approx(np.sign(memory) * np.log1p(abs(memory)))
    assert seen[shown[Part.RUN].start :].tolist() == [0.5, 1, 1, 1, 1]


def test_steps_are_counted_only_meanwhile():
    batch = started(3, actions="continuous")
    with counted_in(Usage()) as counter:
        step(batch, [0] * 5)
    step(batch, [0] * 5)
    assert counter.steps == 3
