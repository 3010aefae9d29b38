"""Games drawn at random, and what longer play on new seeds says against the words on them."""

import math
import random

import numpy as np
from helpers import ROOT, game_of
from scipy import stats

import dpp_gym
from dpp_gym import MinerSees, Pad, Withhold
from dpp_gym.audit.budget import affordable
from dpp_gym.audit.evidence import Evidence
from dpp_gym.audit.gain import gain_of
from dpp_gym.audit.holder import why_no_holder
from dpp_gym.audit.optimal import solved_agent
from dpp_gym.audit.play import play
from dpp_gym.audit.probe import Detail, audit
from dpp_gym.engine.game import Game
from dpp_gym.players.agents import Agent
from dpp_gym.players.finding import baselines_for, find_agent
from dpp_gym.settings import AuditSettings

TOLERANCE = 0.0005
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


def draw_game(number):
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


def longer_play(evidence):
    game = evidence.game
    agents = [find_agent(name) for name in baselines_for(game)[1:]]
    agents += [] if why_no_holder(game) else [evidence.holder]
    agents += [solved_agent(evidence.proposal)] if evidence.proposal.agent else []
    for factor in (0.8, 1.13, 2) if game.player.is_miner else ():
        agents.append(Agent(f"pusher to {factor}", Pusher(factor), actions="menu", is_ours=True))
    gains = {}
    for agent in agents:
        own, plans = game.played_by(agent.actions), agent.actions == "raw"
        episodes = min(4096, max(32, affordable(own, 1.5 if plans else 0.2, plans)))
        gains[agent.name] = gain_of(
            own, play(own, agent, game.settings.seed + 10**6, episodes).episodes
        )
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
        if gains["optimal"].high < optimum - error:
            found.append(f"{said}, but its agent gains {gains['optimal']}")
    return found


def examine(number):
    """The probes of `evaluate` and `solve` in one game, and all that speaks against them."""
    settings = draw_game(number)
    episodes = max(16, 4 * settings.get("run_length", 1))  # Or some would have no turn.
    evidence = Evidence(Game(AuditSettings(seed=number, episodes=episodes, **settings)))
    said = audit(evidence, find_agent(baselines_for(evidence.game)[0]), Detail.GAIN).result
    (solved,) = dpp_gym.solve(seed=number + 1, episodes=episodes, **settings)["probes"]
    gains = longer_play(evidence)
    against = contradictions(said, gains) + contradictions(solved, gains)
    return said, solved, list(dict.fromkeys(against))
