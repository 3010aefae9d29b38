"""The public surface as lists of facts. At a release, run this to rewrite stored/surface.json."""

import contextlib
import enum
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import gymnasium

import dpp_gym
from dpp_gym import cli
from dpp_gym.mechanisms import MECHANISMS


def names():
    for name in dpp_gym.__all__:
        thing = getattr(dpp_gym, name)
        yield name
        if isinstance(thing, enum.EnumType):
            yield from (f"{name}.{member.name} = {member.value}" for member in thing)
        elif inspect.isfunction(thing):
            for each in inspect.signature(thing).parameters.values():
                yield f"{name}({each.replace(annotation=each.empty)})"
    yield from (name for name in gymnasium.registry if name.startswith("dpp_gym/"))
    yield from (f"mechanism {name}" for name in MECHANISMS)
    yield from (f"Mechanism.{name}" for name in vars(dpp_gym.Mechanism) if name[0] != "_")


def flags():
    for command in cli.COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as shown, contextlib.suppress(SystemExit):
            cli.main([command, "--help"])
        yield from (f"{command} {flag}" for flag in re.findall(r"--[a-z-]+\b", shown.getvalue()))


def spaces():
    for role in ("miner", "bidder", "repeat-bidder", "patient-bidder"):
        for actions in ("menu", "discrete", "continuous", "raw"):
            name = "dpp_gym/Miner-v0" if role == "miner" else "dpp_gym/Bidder-v0"
            env = gymnasium.make(name, role=role, actions=actions)
            seen = env.observation_space
            yield f"{name} {role} {actions}: {env.action_space}, {seen.shape} {seen.dtype}"
            yield from (f"{name} info: {key}" for key in env.reset(seed=0)[1])


def _paths(value, path):
    yield path
    if isinstance(value, dict):
        for key in value.keys() - {"choices"}:  # Its keys are whatever the agent chose.
            yield from _paths(value[key], f"{path}.{key}")
    elif isinstance(value, list):
        for each in value:
            yield from _paths(each, path)


def _toml(table):
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())


def keys(with_slow_commands):
    market = {"mechanism": "udpp", "demand": 4, "capacity": 5, "horizon": 60}
    audit = market | {"episodes": 8, "role": "miner", "allow": "pad"}
    Path("values.csv").write_text("block_number,gas_price_gwei\n1,10\n2,20\n")
    grid = market | {"episodes": 8, "agent": "baselines", "share": [0.2, 0.6], "refine": 0}
    Path("grid.toml").write_text(_toml(grid))
    Path("headers.csv").write_text("number,base_fee_per_gas,gas_used,gas_limit\n1,80,9,9\n2,7,0,9")
    runs = {
        "train": lambda: dpp_gym.train(steps=1, **audit),
        "evaluate": lambda: dpp_gym.evaluate("padder", values="values.csv", **audit),
        "evaluate against": lambda: dpp_gym.evaluate("padder", against="honest", trace=1, **audit),
        "solve": lambda: dpp_gym.solve(**audit),
        "simulate": lambda: dpp_gym.simulate(**market),
        "equilibrium": lambda: dpp_gym.equilibrium(**market),
        "inspect": lambda: dpp_gym.inspect("values.csv"),
        "check": lambda: dpp_gym.check("headers.csv"),
    }
    if with_slow_commands:
        runs["sweep"] = lambda: dpp_gym.sweep("grid.toml", jobs=1)
        runs["unravel"] = lambda: dpp_gym.unravel(steps=1, rounds=2, episodes=8, **market)
        runs["benchmark"] = lambda: dpp_gym.benchmark(lambda *_: "honest", "PadTWDPP", 1, jobs=1)
        runs["search"] = lambda: dpp_gym.solve(patience=1, **audit)
        runs["reproduce"] = dpp_gym.reproduce
        ranges = "trials = 4\nrole = 'miner'\n[search]\ndelta = [0.5, 2]"
        Path("design.toml").write_text(_toml(market | {"burn": 0.6}) + ranges)
        runs["design"] = lambda: dpp_gym.design("design.toml", jobs=1)
    return {name: sorted(set(_paths(run(), ""))) for name, run in runs.items()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        facts = {kind.__name__: sorted(set(kind())) for kind in (names, flags, spaces)}
        print(json.dumps(facts | {"keys": keys(True)}, indent=0))
