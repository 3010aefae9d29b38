"""Games drawn at random, and what longer play on new seeds says against the words on them."""

import math
import random
from dataclasses import replace

import numpy as np
from helpers import ROOT, game_of, numerical_error
from scipy import stats

import dpp_gym
from dpp_gym import MinerSees, Pad, Withhold
from dpp_gym.audit.budget import affordable
from dpp_gym.audit.evidence import Evidence
from dpp_gym.audit.gain import gain_in_all, gain_of
from dpp_gym.audit.holder import why_no_holder
from dpp_gym.audit.optimal import solved_agent
from dpp_gym.audit.play import play
from dpp_gym.audit.probe import Detail, audit
from dpp_gym.engine.game import Game
from dpp_gym.planning.planning_miner import PlanningMiner, levels_in, turns_in
from dpp_gym.players.agents import Agent
from dpp_gym.players.finding import baselines_for, find_agent
from dpp_gym.players.games import with_plugins
from dpp_gym.settings import AuditSettings
from dpp_gym.solver.model import Approximation, FeeMarket
from dpp_gym.solver.replicates import Replicator

TOLERANCE = 0.0005
MEMORY_OR_OPPONENTS = range(300, 340)  # The numbers of such games
PAPERS = ["wdpp", "udpp", "twdpp", "twdpp-two-sided"]
CHAINS = ["eip1559", "ethereum", "base", "blobs"]
RARER = ["tipless", "posted-rm", "posted-mv", "moving-average", "aimd"]
VALUES = ["uniform", "exponential", "pareto", "constant", stats.randint(20, 26)]
VALUES += [str(ROOT / "docs/examples/made_up_transactions.csv")]


def odd_rule(price, bids, capacity, used, alpha, band=0.0, tick=0.0, floor=0.0, cap=1e12):
    """UDPP with a dead zone, whole ticks, a floor and a cap."""
    excess = 2 * used / capacity - 1
    price = price * (1 + alpha * excess) if abs(excess) > band else price
    if tick:
        price = max(tick, tick * math.floor(price / tick + 1e-9))
    return min(cap, max(floor, price))


def backlog_rule(price, bids, capacity, used, memory, floor=1.0, inertia=30.0):
    memory[0] = max(0.0, memory[0] + 2 * used / capacity - 1)
    return floor * np.exp(memory[0] / inertia)


def pid_rule(price, bids, capacity, used, memory, alpha, trend=0.0, most=5.0):
    excess = 2 * used / capacity - 1
    step = excess + 0.05 * memory[0] + trend * (excess - memory[1])
    memory[0], memory[1] = max(-most, min(most, memory[0] + excess)), excess * (trend > 0)
    return price * math.exp(alpha * step)


def epoch_rule(price, bids, capacity, used, memory, alpha, blocks=4):
    """The price moves only once in an epoch."""
    memory[0], memory[1] = memory[0] + 1, memory[1] + 2 * used / capacity - 1
    if memory[0] < blocks:
        return price
    excess, memory[0], memory[1] = memory[1] / blocks, 0, 0
    return price * (1 + alpha * excess)


def streak_rule(price, bids, capacity, used, base=1.0, rise=0.1):
    """Only a long streak of full blocks lifts the price far."""
    return min((1 + rise) * price, 9 * base) if used == capacity else base


def with_outlier(chance):
    return stats.rv_histogram(([1, 0, chance], [0, 200, 1e8, 1.1e8]), density=False)()


def at_the_seams(game, median, dice):
    """Changes that aim a game at one of the solver's short cuts."""
    pick, seam = dice.choice, dice.choice(["memory", "lookahead", "tail", None, None, None])
    if seam == "memory":
        params = {"floor": median * pick([1e-4, 0.1]), "inertia": pick([10, 30, 200])}
        return {"mechanism": backlog_rule, "params": params, "alpha": None}
    if seam == "lookahead" and game["demand"] != "shock":
        turns = {"lookahead": pick([12, 32, 64]), "run_length": 1, "share": pick([0.8, 0.9, 0.97])}
        turns |= {"role": "miner", "myopic": False, "allow": "all", "burn": pick([0.1, 0.3, 0.7])}
        params = {"base": 0.1 * median, "rise": pick([0.05, 0.1, 0.3])}
        return turns | pick([{}, {"mechanism": streak_rule, "params": params, "alpha": None}])
    if seam == "tail" and game["values"] in ("uniform", "exponential", "pareto", "constant"):
        return {"values": pick([with_outlier(1e-4), with_outlier(2e-7), stats.lomax(1.1, 0, 114)])}
    return {}


def seam_of(number):
    game = usual_game(number)
    median = game_of(values=game["values"], demand=2).market.values.typical
    return at_the_seams(game, median, random.Random(f"seams {number}"))


def with_memory_or_opponents(number):
    game, pick = usual_game(number), random.Random(f"memory {number}").choice
    if game["role"] != "miner" or game["myopic"]:
        game |= {"role": "miner", "myopic": False, "share": 0.1}
    if number % 2:
        others = ["padder", "withholder", "max-value", "min-value", "random", Pusher(1.13)]
        game |= {"other_miners": pick(others), "share": min(0.6, game["share"])}
        game |= {"lookahead": 0, "run_length": 1}
    if number % 2 == 0 or number % 8 == 1:
        rules = [
            ("moving-average", {"weight": pick([0.3, 0.8, 0.95])}),
            ("monad", {"weight": pick([0.8, 0.96])}),
            (pid_rule, {"trend": pick([0, 0.3]), "most": pick([2, 20])}),
            (epoch_rule, {"blocks": pick([2, 5])}),
        ]
        game |= dict(zip(("mechanism", "params"), pick(rules), strict=True), alpha=None)
    return game


def draw_game(number):
    if number in MEMORY_OR_OPPONENTS:
        return with_memory_or_opponents(number)
    return usual_game(number) | seam_of(number)


def usual_game(number):
    dice = random.Random(number)
    pick, often = dice.choice, lambda chance: dice.random() < chance
    game = {"mechanism": pick(pick([PAPERS] * 4 + [[odd_rule]] * 3 + [CHAINS] * 2 + [RARER]))}
    game["values"], game["horizon"] = pick(VALUES), pick([40, 101, 300, 1000, 3000])
    median = game_of(values=game["values"], demand=2).market.values.typical
    capacity = 21 if game["mechanism"] == "blobs" else pick([4, 10, 20, 40])
    if often(0.15):
        game["sizes"], capacity = "mixed", max(20, capacity)
    slots = capacity / (2.5 if "sizes" in game else 1)
    bidders = max(1, round(slots * pick([0.3, 0.5, 0.7, 1, 1.5, 2, 3, 6])))
    game |= {"capacity": capacity, "demand": pick([bidders, bidders, f"poisson:{bidders}"])}
    if often(0.06):
        game |= {"capacity": 100, "demand": pick(["bursty", "shock"]), "horizon": 300}
    if game["mechanism"] is odd_rule:
        odd = {"band": pick([0.2, 0.45]), "tick": median * pick([0.002, 0.01, 0.05])}
        odd |= {"floor": median * pick([0.05, 0.6]), "cap": median * pick([0.7, 1.2])}
        game["params"] = dict(dice.sample(sorted(odd.items()), pick([1, 1, 2])))
    is_chain = game["mechanism"] in (*CHAINS, "moving-average", "aimd")
    if not is_chain and often(0.4):
        game["alpha"] = pick([0.005, 0.02, 0.2])
    if game["mechanism"] in (odd_rule, "udpp", *CHAINS) and often(0.3):
        game["tip"] = pick([1e-4, 0.01, 0.3])
    other_dice = random.Random(f"turns {number}")  # So that the rest of each game stays as it was
    if other_dice.random() < 0.3:
        game["lookahead"] = other_dice.choice([0, 1, 3, 32])
        game["run_length"] = other_dice.choice([1, 2, 8, 64][not game["lookahead"] :])
    if game["values"] == "uniform" and other_dice.random() < 0.5:  # The median is the same.
        game |= {"values": "isoelastic", "demand_elasticity": other_dice.choice([0.175, 1, 3])}
    if often(0.3):
        game["initial_price"] = median * pick([0.01, 0.1, 0.5, 1.5, 10])
    if often(0.12):
        return game | {"role": "bidder"}
    game |= {"role": "miner", "share": pick([0.05, 0.1, 0.3, 0.6, 1]), "myopic": often(0.05)}
    game["allow"] = pick(["all"] * 4 + ["select", "withhold", "pad", "select,withhold"])
    return game | ({"burn": pick([0, 0.3, 0.6, 0.9])} if often(0.5) else {})


class Pusher:
    """Fills or empties its blocks until the price has moved by `factor`. No audit knows it."""

    def __init__(self, factor):
        self.factor = factor

    def predict(self, observation):
        action, level = np.zeros((len(observation), 3)), observation[:, MinerSees.LOG_PRICE]
        if self.factor > 1:
            action[level < math.log(self.factor), 2] = Pad.FILL_AT_DOUBLE
        else:
            action[level > math.log(self.factor), 1] = Withhold.ALL
        return action, None


class Coaster:
    """Plays as another agent does, and honestly from the block `stop` on, by its count of turns."""

    def __init__(self, agent, stop, share):
        self.agent, self.turns = agent, stop * share

    def predict(self, observation, state=None, episode_start=None):
        turns = np.zeros(len(observation)) if state is None else state[0] * ~episode_start
        return self.agent.predict(observation)[0] * (turns < self.turns)[:, None], (turns + 1,)


class Foreseer(PlanningMiner):
    """Plans each block by backward induction over all the turns that it knows.

    It shares the model of one block with the solver, and none of the solver's code for turns.
    """

    def __init__(self, game):
        plain = game.changed(lookahead=0, run_length=1)
        pilot = Replicator(plain, 0, is_monotone=False).pilot
        model = FeeMarket.steady(plain, Approximation(pilot.grid, 24, np.uint64(1), False))
        super().__init__(game, pilot.grid.axes, pilot.continuation, is_monotone=False)
        self.model, self.last = model, pilot.continuation
        self.steps, continuation = [model.honest_blocks()], self.last
        for _ in range(game.settings.lookahead):  # The best blocks of ever longer streaks
            self.steps.append(model.best_blocks(continuation))
            continuation = self.before(self.steps[-1], continuation)

    def before(self, steps, after):
        pairs = zip(steps, np.moveaxis(after, -2, 0), strict=True)
        values = [each @ step.transitions.T + step.rewards for step, each in pairs]
        return self.model.switching @ np.stack(values, axis=-2)

    def predict(self, observation, *_, **__):
        seen = np.ascontiguousarray(observation, dtype=np.float32)
        tables = np.tile(self.last, (len(seen), 1, 1))
        options = self.steps[:3] + self.steps[3 :: len(self.steps) // 4]
        for is_own in turns_in(self._game, self._shown, seen)[1].T[::-1]:
            own = np.max([self.before(steps, tables) for steps in options], axis=0)
            others = self.before(self.model.others_blocks, tables)
            tables = np.where(is_own[:, None, None], own, others)
        lanes = np.arange(len(seen))
        rows = tables[lanes, levels_in(self._game, self._shown, seen)]
        self._values = rows - rows.max(axis=1, keepdims=True)
        vars(self).pop("_continuations", None)
        return self.act(seen, lanes), None


def strangers(evidence):
    """Miners that no audit knows."""
    game, best = evidence.game, evidence.proposal.agent
    for factor in (0.8, 1.13, 2):
        yield Agent(f"pusher to {factor}", Pusher(factor), actions="menu", is_ours=True)
    if isinstance(best, PlanningMiner):
        coaster = Coaster(best, game.window.end - 15, game.share)
        yield Agent("coaster", coaster, actions="raw", is_ours=True)
        knows_far = game.settings.lookahead > 7 and game.settings.run_length == 1
        if knows_far and game.share < 1 and not game.has_memory:
            yield Agent("foreseer", Foreseer(game), actions="raw", is_ours=True)


def longer_play(evidence):
    game = evidence.game
    agents = [find_agent(name) for name in baselines_for(game)[1:]]
    agents += [] if why_no_holder(game) else [evidence.holder]
    agents += [solved_agent(evidence.proposal)] if evidence.proposal.agent else []
    agents += strangers(evidence) if game.player.is_miner else []
    gains = {}
    for agent in agents:
        own, plans = game.played_by(agent.actions), agent.actions == "raw"
        episodes = min(4096, max(32, affordable(own, 1.5 if plans else 0.2, plans)))
        episodes = 16 if agent.name == "foreseer" else episodes
        played = play(own, agent, game.settings.seed + 10**6, episodes).episodes
        gain, in_all = gain_of(own, played), gain_in_all(own, played)
        # Where the solver sees no gain, only a gain over the whole episode counts.
        counts = evidence.solver_sees_a_gain or in_all.low > TOLERANCE
        gains[agent.name] = gain if counts else replace(gain, low=min(gain.low, in_all.low))
    return gains


def contradictions(probe, gains):
    word, witness, optimum = probe["overall"], probe["witness"], probe["optimal_gain"]
    found = []
    if word in ("robust", "vacuous"):
        found += [
            f"{word}, but {name} gains {gain}"
            for name, gain in gains.items()
            if gain.low > TOLERANCE
        ]
    if witness in gains and gains[witness].high <= TOLERANCE:
        found.append(f"the witness {witness} gains {gains[witness]}")
    if optimum is not None:
        error = probe["solver"]["error"] + 1e-6  # and rounding
        said = f"the optimum is {optimum} ± {error}"
        found += [
            f"{said}, but {name} gains {gain}"
            for name, gain in gains.items()
            if gain.low > optimum + error
        ]
        if gains["optimal"].high < optimum - numerical_error(probe) - 1e-6:
            found.append(f"{said}, but its agent gains {gains['optimal']}")
    return found


def examine(number):
    """The probes of `evaluate` and `solve` in one game, and all that speaks against them."""
    settings = draw_game(number)
    # Long runs need more episodes, or there would be no turn in them.
    episodes = max(8 if number % 2 else 16, 4 * settings.get("run_length", 1))
    checked = with_plugins(AuditSettings(seed=number, episodes=episodes, **settings))
    evidence = Evidence(Game(checked))
    said = audit(evidence, find_agent(baselines_for(evidence.game)[0]), Detail.GAIN).result
    (solved,) = dpp_gym.solve(seed=number + 1, episodes=episodes, **settings)["probes"]
    gains = longer_play(evidence)
    against = contradictions(said, gains) + contradictions(solved, gains)
    return said, solved, list(dict.fromkeys(against))
