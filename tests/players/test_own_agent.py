"""Every kind of agent that the docs name gets from `evaluate` what a plain loop gives it."""

import copy
import functools
import itertools
import pickle
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from helpers import slow_but, write
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import dpp_gym
from dpp_gym import MinerSees, Pad
from dpp_gym.audit import play
from dpp_gym.engine.streams import Use, lane_keys

pytestmark = pytest.mark.usefixtures("thrifty")

# A shock has no burn-in, so an audit's episodes are the public environment's, to the block.
MARKET = {"mechanism": "twdpp", "demand": "shock", "capacity": 150, "horizon": 90}
EPISODES = 8


@pytest.fixture(autouse=True)
def on_the_draws_of_the_loop(monkeypatch):
    """Audits get the streams of `reset(seed=0)`, `reset(seed=1)`..., so gains must be equal."""

    def keys(seed, use, lanes):
        return np.concatenate([lane_keys(each, Use.ENVIRONMENT, 1) for each in range(lanes)])

    monkeypatch.setattr(play, "lane_keys", keys)


def make(**settings):
    return gymnasium.make("dpp_gym/Miner-v0", **MARKET | settings)


def audited(agent, **settings):
    """The gain, and the notices."""
    with warnings.catch_warnings(record=True, action="always") as notices:
        run = dpp_gym.evaluate(agent, episodes=EPISODES, skip_solver=True, **MARKET | settings)
    return run["probes"][0]["gain"]["mean"], [str(notice.message) for notice in notices]


def looped(act, reset=lambda: None, env=None):
    env, totals = env or make(), np.zeros(2)
    for seed in range(EPISODES):
        reset()
        observation, truncated = env.reset(seed=seed)[0], False
        while not truncated:
            observation, reward, _, truncated, info = env.step(act(observation))
            totals += reward, info["twin_reward"]
    assert totals[0] != totals[1]
    return pytest.approx(totals[0] / totals[1] - 1)


def looped_in(venv, model):
    """Stable-Baselines3's own loop, behind its own wrappers."""
    totals = np.zeros(2)
    for seed in range(EPISODES):
        venv.seed(seed)
        observation, state, done = venv.reset(), None, [False]
        start = np.ones(1, bool)
        while not done[0]:
            action, state = model.predict(observation, state, start, deterministic=True)
            observation, reward, done, infos = venv.step(action)
            totals, start = totals + np.array([reward[0], infos[0]["twin_reward"]]), done
    assert totals[0] != totals[1]
    return pytest.approx(totals[0] / totals[1] - 1, rel=1e-4)  # Its rewards are float32.


def on_turn(turn):
    return 0, 0, Pad.FILL_AT_DOUBLE if turn % 20 < 6 else Pad.NONE


class Counter:
    def reset(self):
        self.turn = 0

    def predict(self, observation):
        self.turn += 1
        return on_turn(self.turn), None


class CallableCounter(Counter):
    def __call__(self, observation):
        return self.predict(observation)[0]


class BatchCounter:
    turn = 0

    def predict(self, observation, episode_start=None):
        BatchCounter.turn = 1 if episode_start.all() else BatchCounter.turn + 1
        return np.tile(on_turn(BatchCounter.turn), (len(observation), 1)), None


class StateCounter:
    def predict(self, observation, **keywords):
        assert keywords["deterministic"]
        turn = 1 if keywords["episode_start"][0] else keywords["state"] + 1
        return on_turn(turn), turn


COUNTING_FILE = """
turn = 0
def reset():
    global turn
    turn = 0
def agent(observation):
    global turn
    turn += 1
    return 0, 0, 2 * (turn % 20 < 6)
"""


@pytest.mark.parametrize("demand", ["shock", 100])
@pytest.mark.parametrize(
    "agent", [Counter(), CallableCounter(), BatchCounter(), StateCounter(), "counting.py"]
)
def test_an_agent_with_memory_is_played_from_each_episodes_start(agent, demand):
    write("counting.py", COUNTING_FILE)
    gain, notices = audited(agent, demand=demand)
    own = CallableCounter()
    assert gain == looped(own, own.reset, make(demand=demand))
    assert ["has memory" in notice for notice in notices] == [True]


def pads_after_a_fall(last, observation):
    """It waits a little, so that what the last episode left behind does not matter."""
    has_fallen = observation[MinerSees.LOG_PRICE] < last
    return 0, 0, Pad.FILL_AT_DOUBLE * int(has_fallen and observation[MinerSees.PROGRESS] > 0.3)


def in_a_closure():
    prices = [0.0]

    def agent(observation):
        prices.append(observation[MinerSees.LOG_PRICE])
        return pads_after_a_fall(prices.pop(0), observation)

    return agent


def in_a_file(observation):
    last = float(Path("last").read_text()) if Path("last").exists() else 0.0
    Path("last").write_text(str(observation[MinerSees.LOG_PRICE]))
    return pads_after_a_fall(last, observation)


def in_a_tensor():
    last = torch.zeros(1)

    def agent(observation):
        action = pads_after_a_fall(last.item(), observation)
        last.fill_(float(observation[MinerSees.LOG_PRICE]))
        return action

    return agent


@pytest.mark.parametrize("agent", [in_a_closure(), in_a_file, in_a_tensor()])
def test_memory_is_seen_wherever_it_is_kept(agent):
    gain, notices = audited(agent)
    assert gain == looped(agent)
    assert ["no `reset()`" in notice for notice in notices] == [True]


def test_an_iterator_is_memory_even_if_it_has_not_shown_yet():
    calls = itertools.count()
    assert len(audited(lambda _: on_turn(next(calls) // 10**6))[1]) == 1


def test_memory_that_only_one_turn_of_the_audit_writes_is_seen():
    seen, written = [], []
    audited(lambda observation: seen.append(observation[0]) or (0, 0, 0), wrappers=[])
    rare = seen[-3]

    def agent(observation):
        written.extend([True] * int(observation[0] == rare))
        return 0, 0, 0

    assert len(audited(agent)[1]) == 1


def pads_when_slack(observation):
    return 0, 0, Pad.FILL_AT_DOUBLE * int(observation[MinerSees.ELIGIBLE] < 0.6)


class PassesKeywordsOn:
    def predict(self, observation, **keywords):
        return self._inner(observation, **keywords)

    def _inner(self, observation, deterministic=False):
        return pads_when_slack(observation) if deterministic else (0, 0, 0), None


class RowsOnly:
    def predict(self, observations):
        return [pads_when_slack(observations[row, :]) for row in range(len(observations))], None


@pytest.mark.parametrize("agent", [pads_when_slack, PassesKeywordsOn(), RowsOnly()])
def test_an_agent_without_memory_gets_no_notice_and_the_same_gain_on_the_plain_path(agent):
    assert audited(agent) == audited(agent, wrappers=[]) == (looped(pads_when_slack), [])


class Dice:
    def seed(self, seed):
        self.last_seed, self.generator = seed, np.random.default_rng(seed)

    def predict(self, observation):
        return (0, 0, self.generator.integers(3)), None


def test_seeded_dice_are_no_memory():
    assert audited(Dice()) == (audited(Dice())[0], [])


class PadsOnly(gymnasium.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = gymnasium.spaces.Discrete(len(Pad))

    def action(self, action):
        return 0, 0, action


def test_an_agent_is_played_behind_the_wrappers_that_it_names():
    def agent(frames):
        return Pad.FILL_AT_DOUBLE * int(frames[-1, 0] < frames[0, 0])

    stack = functools.partial(wrappers.FrameStackObservation, stack_size=3)
    expected = looped(agent, env=PadsOnly(stack(make())))
    assert audited(agent, wrappers=[stack, PadsOnly]) == (expected, [])
    write(
        "mine.py",
        "from gymnasium.wrappers import FrameStackObservation\n"
        "wrappers = lambda env: FrameStackObservation(env, 3)\n"
        "agent = lambda frames: (0, 0, 2 * int(frames[-1, 0] < frames[0, 0]))",
    )
    assert audited("mine.py", jobs=2) == (expected, [])


class WarmsUp(gymnasium.Wrapper):
    def reset(self, **keywords):
        self.env.reset(**keywords)
        observation, *_, info = [self.env.step((0, 0, 0)) for _ in range(5)][-1]
        return observation, info


class Seeds(gymnasium.Wrapper):
    def reset(self, **keywords):
        return self.env.reset(seed=3)


def test_steps_that_a_wrapper_takes_in_reset_are_not_the_agents():
    assert audited(pads_when_slack, wrappers=WarmsUp)[0] == looped(
        pads_when_slack, env=WarmsUp(make())
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (Seeds, "fixes the seed"),
        ("PadsOnly", "wrappers is"),
        (lambda env: None, "must return an"),
        (PadsOnly, "playing a miner"),
    ],
)
def test_bad_wrappers_are_named(given, message):
    with pytest.raises(ValueError, match=message):
        audited(pads_when_slack, wrappers=given)


def trained(venv, kind=PPO, policy="MlpPolicy"):
    """Barely trained, with large weights, so that its choices hang on exactly what it sees."""
    options = {"learning_starts": 99} if kind is DQN else {"n_steps": 16, "batch_size": 16}
    model = kind(policy, venv, seed=0, **options).learn(16)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_(0, 0.5)
    return model


def frozen(normalising, venv):
    other = copy.deepcopy(normalising)
    other.set_venv(venv)
    other.training = other.norm_reward = False
    return other


def sb3_env(lanes=1, **settings):
    return dpp_gym.make_sb3_env(lanes, **MARKET | settings)


class GainOnly(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        seen, rewards, ends, infos = self.venv.step_wait()
        return self.seen(seen), rewards - [info["twin_reward"] for info in infos], ends, infos

    def seen(self, observations):
        return observations


class Doubling(GainOnly):
    def seen(self, observations):
        return 2 * observations


def test_a_model_is_played_behind_its_normalisation_and_frame_stack_which_stay_as_they_are():
    normalising = VecNormalize(GainOnly(VecMonitor(sb3_env(4))))
    model = trained(stack := VecFrameStack(normalising, 3))
    before = copy.deepcopy([vars(normalising.obs_rms), stack.stacked_obs.stacked_obs])
    assert audited(model)[0] == looped_in(VecFrameStack(frozen(normalising, sb3_env()), 3), model)
    np.testing.assert_equal([vars(normalising.obs_rms), stack.stacked_obs.stacked_obs], before)
    assert normalising.training


@pytest.mark.parametrize(
    ("kind", "policy"), slow_but([0], [(PPO, "MlpPolicy"), (RecurrentPPO, "MlpLstmPolicy")])
)
def test_a_model_gets_the_same_gain_alone_and_behind_a_predict_that_passes_keywords_on(
    kind, policy
):
    model = trained(sb3_env(2), kind, policy)

    class Behind:
        def predict(self, observation, **keywords):
            return model.predict(observation, **keywords)

    expected = looped_in(sb3_env(), model)
    assert (audited(model)[0], audited(Behind())[0]) == (expected, expected)


def test_a_model_is_played_behind_copies_of_its_gymnasium_wrappers():
    normalising = wrappers.NormalizeObservation(make())
    model = trained(
        env := PadsOnly(
            wrappers.FlattenObservation(wrappers.FrameStackObservation(normalising, 2))
        ),
        DQN,
    )
    count = normalising.obs_rms.count
    gain, notices = audited(model)
    assert notices == []
    assert (normalising.obs_rms.count, normalising.update_running_mean) == (count, True)
    normalising.update_running_mean = False
    assert gain == looped(lambda seen: model.predict(seen, deterministic=True)[0], env=env)


@pytest.mark.parametrize("environment", [sb3_env, make])
def test_a_model_brings_its_allow_even_from_a_file(environment):
    model = trained(environment(allow="withhold"))
    model.save("model.zip")
    write("mine.py", "from stable_baselines3 import PPO\nagent = PPO.load('model.zip')")
    expected = looped_in(sb3_env(allow="withhold"), model)
    assert audited(model) == audited("mine.py", wrappers=[], allow="withhold") == (expected, [])
    for blind in ("mine.py", model.policy):
        gain, (held, notice) = audited(blind)
        assert "held to allow='withhold'" in held
        assert (gain, "does not show which wrappers" in notice) == (expected, True)
    assert "allow is 'select,withhold,pad', not 'withhold'" in audited(model, allow="all")[1][0]
    inside = audited(lambda seen: model.predict(seen, deterministic=True)[0])
    assert "trained with allow='withhold'" in inside[1][0]


def test_a_model_brings_its_role_and_actions_and_other_settings_keep_their_defaults():
    model = trained(dpp_gym.make_sb3_env(2, role="bidder", actions="raw", demand="slack"))
    with pytest.warns(UserWarning, match="demand is 'bursty', not 'slack'") as notices:
        probes = dpp_gym.evaluate(model, episodes=8, horizon=20, skip_solver=True)["probes"]
    assert [probe["mechanism"] for probe in probes] == ["wdpp", "twdpp"]
    assert (probes[0]["role"], probes[0]["settings"]["actions"]) == ("bidder", "raw")
    assert probes[0]["notes"] == [str(notice.message) for notice in notices]


@pytest.mark.parametrize("role", ["miner", "bidder"])
def test_a_model_that_was_saved_without_its_statistics_is_refused(role):
    model = trained(normalising := VecNormalize(sb3_env(2, role=role)))
    model.save("model.zip")
    normalising.save("statistics")
    for env in (None, sb3_env(2, role=role), VecNormalize(sb3_env(role=role))):
        with pytest.raises(ValueError, match=r"cannot be played faithfully.*VecNormalize.load"):
            audited(PPO.load("model.zip", env))
    loaded = PPO.load("model.zip", VecNormalize.load("statistics", sb3_env(role=role)))
    assert audited(loaded) == audited(model)


def test_a_model_whose_rewards_alone_were_normalised_needs_no_statistics():
    model = trained(VecNormalize(sb3_env(2), norm_obs=False))
    model.save("model.zip")
    assert audited(PPO.load("model.zip"))[0] == looped_in(sb3_env(), model)


@pytest.mark.parametrize(
    ("venv", "is_saved", "message"),
    [
        (lambda: Doubling(sb3_env(2)), False, "behind Doubling"),
        (lambda: VecFrameStack(sb3_env(2), 2), True, "cannot be played faithfully"),
        (lambda: DummyVecEnv([lambda: wrappers.NormalizeObservation(make())]), True, "wrappers"),
    ],
)
def test_a_model_whose_wrappers_cannot_be_had_is_refused(venv, is_saved, message):
    model = trained(venv())
    model.save("model.zip")
    with pytest.raises(ValueError, match=message):
        audited(PPO.load("model.zip") if is_saved else model)


def test_a_stand_in_is_normalised_too_and_one_with_memory_gets_a_notice():
    model = trained(normalising := VecNormalize(sb3_env(2)))

    class ByHand:
        def predict(self, seen):
            return model.predict(normalising.normalize_obs(seen), deterministic=True)

    gain, notices = audited("padder", other_miners=model)
    assert (gain, notices) == (audited("padder", other_miners=ByHand())[0], [])
    assert "cannot be played faithfully" in audited("padder", other_miners=Counter())[1][0]


@pytest.mark.parametrize("home", ["function", "file"])
def test_an_agent_that_declares_itself_stateless_keeps_its_burn_in(home):
    source = "calls = []\ndef agent(seen):\n    return calls.append(1) or (0, 0, 2)\n{}"
    declared = "agent.stateless = {}" if home == "function" else "stateless = {}"

    def audit(stateless, **more):
        agent = write("counts.py", source.format(declared.format(stateless)))
        return audited(agent, demand=100, **more)

    assert audit(True) == audit(False, burn_in=320) == audited("padder", demand=100)
    assert audit(False) == (audit(None)[0], []) == audited("padder", demand=100, burn_in=0)
    assert "declare `stateless = True`" in audit(None)[1][0]
    with pytest.raises(ValueError, match="stateless is 'yes'"):
        audit("'yes'")


def test_a_stand_in_is_read_once():
    env = make(other_miners=write("others.py", "agent = lambda seen: (0, 0, 2)"))
    write("others.py", "raise SystemExit")
    prices = set()
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    for each in (env, *copies, make(other_miners="padder")):
        each.reset(seed=0)
        prices.add([each.step((0, 0, 0)) for _ in range(5)][-1][4]["price"])
    assert len(prices) == 1


def test_a_model_that_learned_on_with_more_allowed_says_what_it_is_held_to():
    trained(sb3_env(2, allow="select")).save("model.zip")
    PPO.load("model.zip", sb3_env(2)).learn(16).save("model.zip")
    assert "held to allow='select'" in audited(PPO.load("model.zip", sb3_env(2)))[1][0]


@pytest.mark.parametrize("kind", slow_but([1], [PPO, DQN]))
def test_a_model_behind_a_missing_new_or_doubled_normaliser_is_never_audited_silently(kind):
    def bare():
        return sb3_env(2, actions="discrete")

    def reloaded(env):
        return kind.load("model.zip", env)

    def is_doubted(model, **more):
        try:
            return any("may not see" in notice for notice in audited(model, **more)[1])
        except ValueError as error:
            return "cannot be played faithfully" in str(error)

    model = trained(normalising := VecNormalize(bare()), kind)
    model.save("model.zip")
    normalising.save("statistics")
    assert audited(reloaded(VecNormalize.load("statistics", bare()))) == (audited(model)[0], [])
    (once_reset := VecNormalize(bare())).reset()
    doubled = VecNormalize.load("statistics", VecNormalize.load("statistics", bare()))
    for env in (None, bare(), VecNormalize(bare()), once_reset, doubled):
        assert is_doubted(reloaded(env))
    assert is_doubted(reloaded(VecNormalize(bare(), norm_obs=False)))
    assert is_doubted(model, wrappers=wrappers.NormalizeObservation)
    assert is_doubted(reloaded(None), wrappers=[])

    trained(wrappers.NormalizeObservation(make(actions="discrete")), kind).save("model.zip")
    assert is_doubted(reloaded(wrappers.NormalizeObservation(make(actions="discrete"))))
    assert is_doubted(reloaded(None), wrappers=wrappers.NormalizeObservation)


def test_a_bare_torch_module_gets_the_recipe_and_the_recipe_works():
    module = torch.nn.Linear(6, 3)
    with pytest.raises(ValueError, match=r"torch.nn.Module needs a tensor.*torch.as_tensor"):
        audited(module, actions="discrete")
    assert (
        audited(lambda seen: module(torch.as_tensor(seen)).argmax(-1), actions="discrete")[1] == []
    )


class Learner(Counter):
    stateless, episodes = False, 0

    def reset(self):
        self.turn, self.episodes = self.episodes, self.episodes + 1


def test_an_agent_that_changes_between_episodes_is_told_that_they_are_not_independent():
    (notice,) = audited(Learner())[1]
    assert "takes episodes to be independent" in notice


def test_a_stateless_agent_is_told_that_its_reset_is_not_used():
    (agent := Counter()).stateless = True
    assert "`reset` is not called" in audited(agent)[1][0]
