"""The solver against value iteration over every state, pool and block of a tiny game.

Prices are whole numbers, so the game is finite as it stands. Nothing here uses the product's model.
"""

import itertools

import numpy as np
import pytest
from helpers import assert_play_earns_it, game_of, slow_but
from scipy import stats

from dpp_gym import MinerSees, Pad, Withhold
from dpp_gym.solver.solve import solve_game

VALUES, BIDDERS, CAPACITY, BURN, SHARE = range(1, 7), 3, 2, 0.05, 0.4
GAME = {"values": stats.randint(1, 7), "demand": BIDDERS, "capacity": CAPACITY}
GAME |= {"burn": BURN, "share": SHARE, "initial_price": 3, "burn_in": 100, "horizon": 2000}


def plain(price, bids, capacity, used):
    return min(7.0, max(1.0, round(price) + used - 1))


def rises_after_two_full_blocks(price, bids, capacity, used, memory):
    step = used - 1 if used < capacity else memory[0]
    memory[0] = used == capacity
    return min(7.0, max(1.0, round(price) + step))


def with_a_backlog_too(price, bids, capacity, used, memory):
    memory[3] = min(2.0, max(0.0, memory[3] + used - 1))
    step = int(memory[3] == 2) - int(used + memory[0] < 2)
    memory[0] = used
    return min(7.0, max(1.0, round(price) + step))


class Opponent:
    """With that chance it pads a block that is not full, and it may withhold from a full one."""

    def __init__(self, pads, withholds):
        self.pads, self.withholds = pads, withholds
        self.seed(0)

    def seed(self, seed):
        self.generator = np.random.default_rng(seed)

    def predict(self, observation, *_, **__):
        is_full = observation[..., MinerSees.FULL] == 1
        pads = ~is_full & (self.generator.random(is_full.shape) < self.pads)
        moves = [0 * pads, Withhold.ONE * is_full * self.withholds, Pad.FILL_AT_PRICE * pads]
        return np.stack(moves, axis=-1), None

    def chances_of_sizes(self, real):
        if real == CAPACITY:
            return {real - self.withholds: 1}
        return {CAPACITY: self.pads, real: 1 - self.pads}


def after(rule, state, used):
    price, *memory = state
    memory = np.array(memory)
    kept = [] if rule is plain else [memory]
    return (rule(price, None, CAPACITY, float(used), *kept), *memory.tolist())


def best_gain(rule, opponent):
    states = {(3.0, 0.0, 0.0, 0.0, 0.0)}
    while new := {after(rule, each, used) for each in states for used in range(3)} - states:
        states |= new
    pools = np.array(list(itertools.product(VALUES, repeat=BIDDERS)))
    following = {each: [after(rule, each, used) for used in range(3)] for each in states}
    counts = {each: np.minimum(CAPACITY, (pools >= each[0]).sum(axis=1)) for each in states}
    chances = {each: np.bincount(counts[each]) / len(pools) for each in states}

    def backed_up(state, values, is_honest):
        later, total = [values[each] for each in following[state]], 0
        for most, chance in enumerate(chances[state]):
            blocks = [(real, used) for real in range(most + 1) for used in range(real, 3)]
            own = max(
                state[0] * (real - BURN * used) + later[used]
                for real, used in ([(most, most)] if is_honest else blocks)
            )
            sizes = opponent.chances_of_sizes(most) if opponent else {most: 1}
            others = sum(part * later[used] for used, part in sizes.items())
            total += chance * (SHARE * own + (1 - SHARE) * others)
        return total

    def mean_revenue(is_honest):
        values = dict.fromkeys(states, 0.0)
        for _ in range(400):
            last, values = values, {each: backed_up(each, values, is_honest) for each in states}
        added = [values[each] - last[each] for each in states]
        assert np.ptp(added) < 1e-6
        return added[0]

    return mean_revenue(False) / mean_revenue(True) - 1


@pytest.mark.parametrize(
    ("rule", "opponent"),
    slow_but(
        [0, 3],
        [
            (rises_after_two_full_blocks, None),
            (with_a_backlog_too, None),
            (plain, Opponent(pads=0.05, withholds=1)),
            (plain, Opponent(pads=0, withholds=1)),
            (with_a_backlog_too, Opponent(pads=1, withholds=1)),
        ],
    ),
)
def test_the_optimum_is_that_of_brute_force(rule, opponent):
    settings = GAME | {"mechanism": rule, "other_miners": opponent}
    solution, exact = solve_game(game_of(**settings), 0), best_gain(rule, opponent)
    assert exact > 0.001
    assert abs(solution.gain - exact) <= solution.numerical_error < 0.2 * exact
    assert_play_earns_it(solution, 64, **settings)
