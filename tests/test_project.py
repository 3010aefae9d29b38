"""The docs, the public names and the layers."""

import ast
import graphlib
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
from helpers import ROOT

import dpp_gym
from dpp_gym import cli, menu
from dpp_gym.cli import flags
from dpp_gym.mechanisms import MECHANISMS
from dpp_gym.settings import TrainSettings, UnravelSettings

pytestmark = pytest.mark.usefixtures("thrifty")

PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
# The table of layers in the docs, from the top down. Those in one row do not import each other.
LAYERS = [
    {name.removesuffix(".py") for name in re.findall(r"`([\w.]+)`", row)}
    for row in re.findall(r"^\| (`.*?) \|", PAGES[ROOT / "docs/architecture.md"], re.M)
]


def is_long(code):
    return bool(re.search(r"\.learn\(|dpp_gym\.(train|sweep)\(", code))


def blocks(language):
    return [
        pytest.param(code, id=f"{path.stem}-{number}", marks=[pytest.mark.slow] * is_long(code))
        for path, text in PAGES.items()
        for number, code in enumerate(re.findall(rf"(?<!-->\n)```{language}\n(.*?)```", text, re.S))
    ]


@pytest.fixture
def examples():
    shutil.copytree(ROOT / "docs" / "examples", "docs/examples")


@pytest.mark.usefixtures("examples")
@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_run(code, capsys):
    exec(code, {"__name__": "example"})
    assert bool(capsys.readouterr().out) == ("print(" in code)


@pytest.mark.usefixtures("examples")
@pytest.mark.parametrize("script", blocks("sh"))
def test_commands_in_the_docs_are_valid(script):
    for line in script.replace("python train.py", "dpp-gym train").splitlines():
        program, name, *words = shlex.split(line, comments=True)
        assert program == "dpp-gym"
        flags.parse(name, words)


@pytest.mark.slow
def test_the_tutorial_shows_what_its_commands_print(capsys):
    steps = re.findall(
        r"```python\n(.*?)```.*?```sh\n(.*?)```.*?```text\n(.*?)```",
        PAGES[ROOT / "docs/tutorial.md"],
        re.S,
    )
    assert len(steps) == 3
    for agent, command, table in steps:
        Path("my_agent.py").write_text(agent)
        cli.main(shlex.split(command)[1:])
        printed = [line.split() for line in capsys.readouterr().out.splitlines()]
        assert [row for row in table.splitlines() if row.split() not in printed] == []


def test_links_lead_somewhere():
    for path, text in PAGES.items():
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            linked = (path.parent / target).resolve() if target else path
            assert linked.exists(), (path, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", PAGES[linked].lower(), re.M)
                assert anchor in [
                    re.sub(r"[^\w-]", "", each.replace(" ", "-")) for each in headings
                ]


def test_everything_public_is_listed():
    names = [*dpp_gym.__all__, *UnravelSettings.names(), *TrainSettings.names(), *cli.COMMANDS]
    assert [name for name in names if f"`{name}`" not in PAGES[ROOT / "docs/reference.md"]] == []
    assert all(hasattr(dpp_gym, name) for name in dpp_gym.__all__)
    assert all(f"`{name}`" in PAGES[ROOT / "docs/mechanisms.md"] for name in MECHANISMS)
    members = [
        *menu.Select,
        *menu.Withhold,
        *menu.Pad,
        *menu.Fit,
        *menu.Dial,
        *menu.MinerSees,
        *menu.BidderSees,
    ]
    assert all(f"`{member.name}`" in PAGES[ROOT / "docs/environments.md"] for member in members)


def test_ci_runs_the_readmes_test_command():
    (command,) = [
        line for line in PAGES[ROOT / "README.md"].splitlines() if line.endswith("/pytest")
    ]
    assert command in (ROOT / ".ci" / "run").read_text()


def imports():
    """For each module of the package, those that it imports, wherever in the file."""
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "dpp_gym").rglob("*.py")
    }
    del files["dpp_gym"]  # It loads the others only when they are asked for.
    found = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for alias in node.names if isinstance(node, ast.ImportFrom) else ():
                whole = f"{node.module}.{alias.name}"
                found[name] |= {whole if whole in files else node.module} & files.keys()
    return found


def test_imports_run_one_way():
    depth = {name: row for row, names in enumerate(LAYERS) for name in names} | {"__main__": -1}
    graph = imports()
    assert {module.split(".")[1] for module in graph} == set(depth)
    for module, others in graph.items():
        own = module.split(".")[1]
        layers = {other.split(".")[1] for other in others} - {own}
        assert [layer for layer in layers if depth[layer] <= depth[own]] == [], module
    graphlib.TopologicalSorter(graph).prepare()  # A cycle raises.


def test_the_algorithms_know_nothing_of_the_package():
    graph = imports()
    assert graph["dpp_gym.solver.mdp"] <= {"dpp_gym.solver", "dpp_gym.solver.markov"}
    assert graph["dpp_gym.solver.markov"] == set()


def test_the_wheel_holds_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = (path.parent.relative_to(ROOT) for path in ROOT.glob("dpp_gym/**/__init__.py"))
    assert set(listed) == {".".join(folder.parts) for folder in folders} | {"dpp_gym.agents"}


@pytest.mark.parametrize("term", ["lane", "probe", "twin", "stand-in", "menu"])
def test_each_page_explains_a_term_where_it_first_uses_it(term):
    """In italics, or with a link."""
    for path, text in PAGES.items():
        prose = re.sub(r"```.*?```|`[^`]*`|^#[^\n]*", "", text, flags=re.S | re.M)
        first = re.search(rf"\b{term}s?\b(\*|[\w ]*\]\()?", prose, re.I)
        assert not first or first[1] or "(concepts.md#terms)" in prose[: first.start()], path.name
