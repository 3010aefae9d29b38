"""The algorithms, on a process that is no fee market: forest management.

A forest has the age 0, 1 or 2. Each year its owner waits or cuts it. Waiting earns 4 at age 2 and
else nothing, and with the chance 0.1 a fire sets the age back to 0. Cutting earns 0, 1 or 2 by age.
"""

import itertools

import numpy as np
import pytest

from dpp_gym.solver import mdp

WAIT, CUT = range(2)


class Forest:
    start = np.array([1.0, 0, 0])

    def __init__(self, fire=0.1):
        waiting = [[fire, 1 - fire, 0], [fire, 0, 1 - fire], [fire, 0, 1 - fire]]
        self.transitions = np.array([waiting, [[1, 0, 0]] * 3])
        self.rewards = np.array([[0.0, 0, 4], [0, 1, 2]])

    def step(self, actions):
        return mdp.Step(self.transitions[actions, range(3)], self.rewards[actions, range(3)])

    def honest_step(self):
        return self.step([CUT] * 3)

    def greedy_step(self, values, discount):
        return self.step((self.rewards + discount * self.transitions @ values).argmax(axis=0))


def solved(model, discount):
    first = mdp.MatrixPolicy(model, model.honest_step(), discount)
    return mdp.policy_iteration(first, lambda _: 1e-12)


def test_policy_iteration_finds_the_known_discounted_values():
    """With the discount 0.9 it is best always to wait, and V is (26.244, 29.484, 33.484)."""
    found = solved(Forest(), 0.9)
    assert found.policy.step.rewards.tolist() == [0, 0, 4]
    assert found.residual < 1e-12
    constant = found.policy.endless_reward / (1 - 0.9)
    assert found.values + constant == pytest.approx([26.244, 29.484, 33.484])


@pytest.mark.parametrize(("fire", "best"), [(0.1, 0.81 * 4), (0.8, 0.2 / 1.2)])
def test_policy_iteration_finds_the_best_long_run_mean(fire, best):
    """Always waiting earns 4 (1 - fire)², and cutting at age 1 earns (1 - fire) / (2 - fire)."""
    found = solved(Forest(fire), mdp.DISCOUNT)
    assert found.policy.endless_reward == pytest.approx(best, rel=1e-5)  # The discount's trace


def test_the_bellman_residual_bounds_what_any_policy_adds():
    model = Forest()
    for actions in itertools.product((WAIT, CUT), repeat=3):
        policy = mdp.MatrixPolicy(model, model.step(list(actions)))
        assert policy.endless_reward + policy.improved(policy.values())[1] >= 0.81 * 4 - 1e-5


def test_backward_induction_cuts_a_young_forest_only_in_the_last_year():
    years = list(mdp.backward_induction([mdp.Stage(Forest(), 1)] * 3))
    assert [year.step.rewards[1] for year in years] == [1, 0, 0]
    expected = [[0, 1, 4], [0.9, 3.6, 7.6], [3.33, 6.93, 10.93]]
    np.testing.assert_allclose([year.values_before for year in years], expected)


def test_a_long_stage_keeps_its_step():
    *_, first = mdp.backward_induction([mdp.Stage(Forest(), 1), mdp.Stage(Forest(), 2)])
    assert first.values_before[0] == pytest.approx(3.33)


def test_without_rewards_a_policy_only_prepares():
    values = mdp.optimistic_values(mdp.Unrewarded(Forest()), 2, np.array([0.0, 1, 4]), 0)
    assert values[0] == pytest.approx(0.09 * 1 + 0.81 * 4)


@pytest.mark.parametrize("fire", [0.1, 0.55, 0.8])
@pytest.mark.parametrize("years", [1, 3, 7, 50])
def test_optimistic_values_are_at_least_those_of_exact_induction(fire, years):
    *_, first = mdp.backward_induction([mdp.Stage(Forest(fire), 1)] * years)
    above = mdp.optimistic_values(Forest(fire), years, np.zeros(3), 4) - first.values_before
    assert -1e-9 <= above.min() <= above.max() < 0.5


def test_the_occupancy_of_a_window_leaves_out_its_burn_in():
    model = Forest()
    window, episode = mdp.MatrixPolicy(model, model.step([WAIT] * 3)).occupancies(1, 1)
    assert window == pytest.approx([0.1, 0.9, 0], abs=1e-6)
    assert episode == pytest.approx([0.55, 0.45, 0], abs=1e-6)
