import dataclasses
import json
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from helpers import QUICK, ROOT, json_of, write

import dpp_gym
from dpp_gym import cli
from dpp_gym.settings import Settings
from dpp_gym.studies.plan import games_by_probe, settings_by_probe

pytestmark = pytest.mark.usefixtures("thrifty")

SMALL = ["--episodes", "8", "--horizon", "100", "--skip-solver"]
CACHE = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"  # of compiled code


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, [f"{rule} {who}" for rule in ("wdpp", "twdpp") for who in ("m1", "m3", "b2")]),
        ({"mechanism": "udpp"}, ["udpp m1", "udpp m3", "udpp b2"]),
        ({"role": "bidder"}, ["wdpp b2", "twdpp b2"]),
        ({"allow": "pad, select", "mechanism": "udpp,wdpp"}, ["udpp m2", "wdpp m2"]),
        ({"myopic": True, "mechanism": "wdpp"}, ["wdpp m1", "wdpp m3"]),
    ],
)
def test_flags_narrow_the_six_probes(settings, expected):
    games = [game for (game,) in games_by_probe(settings_by_probe(Settings(**settings), True))]
    assert [
        f"{g.mechanism.name} {g.player.role[0]}{len(g.player.allow)}" for g in games
    ] == expected


@pytest.mark.parametrize(
    ("flag", "value", "accepted"),
    [
        ("mechanism", "twdp", "did you mean 'twdpp'"),
        ("role", "minor", "miner, bidder"),
        ("demand", "burst", "bursty"),
        ("demand", "1000000000", "100,000"),
        ("demand", "poisson:nan", "poisson:MEAN"),
        ("values", "exponential:-1", "SCALE"),
        ("values", "missing.csv", "a file that exists"),
        ("share", "0.0", "to 1"),
        ("share", "1.5", "to 1"),
        ("share", "nan", "to 1"),
        ("alpha", "inf", "0.9999"),
        ("burn", "-0.5", "0 to 1"),
        ("capacity", "1000000000", "50,000"),
        ("allow", "steal", "select, withhold, pad"),
        ("allow", "wait", "patient-bidder"),
        ("allocation", "best", "rm, mv"),
        ("steps", "0", "whole number"),
        ("seed", "-1", "whole number"),
        ("shar", "", "did you mean 'share'"),
        ("out", "file/folder", "can be written"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(flag, value, accepted, capsys):
    write("file", "")
    assert cli.main(["train", f"--{flag}={value}", "--json"]) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert printed.err.count("\n") == 1
    assert all(part in printed.err for part in (flag, value, accepted))
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    "settings",
    [{"capacity": 2.5}, {"share": "0,3"}, {"myopic": "no"}, {"shar": 1}, {"demand": True}],
)
def test_bad_keywords_raise_value_error(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        dpp_gym.evaluate("honest", **settings)


@pytest.mark.parametrize(
    ("command", "flag", "pointer"),
    [
        ("train", "--share=0.1,0.3", "--market share=0.1 --market share=0.3, or a list"),
        ("solve", "--episodes=8,16", "use a list in a file for `dpp-gym sweep`"),
        ("simulate", "--burn=0,1", "--vary burn=0,1"),
        ("solve", "--share=0,3", "written without a comma"),
    ],
)
def test_several_values_for_one_flag_are_refused_with_the_way_to_run_them(
    command, flag, pointer, capsys
):
    assert cli.main([command, flag]) == 2
    assert pointer in capsys.readouterr().err


def test_an_agent_of_the_other_role_is_refused():
    with pytest.raises(ValueError, match="role asks for a miner, but agent 'shader' is a bidder"):
        dpp_gym.evaluate("shader", role="miner")


def test_json_is_alone_on_standard_output_and_equals_the_python_result(capsys):
    write("noisy.py", "print('loading')\ndef agent(o):\n    print(o)\n    return [1, 0, 0]")
    document = json_of(capsys, "evaluate", "--agent", "noisy.py", "--mechanism", "wdpp", *SMALL)
    assert document["format"] == 1
    assert document == dpp_gym.evaluate("noisy.py", mechanism="wdpp", **QUICK)


def test_an_earlier_run_is_never_overwritten():
    first = dpp_gym.evaluate("honest", mechanism="udpp", out="out", **QUICK)
    kept = {path: path.read_bytes() for path in Path("out").iterdir()}
    second = dpp_gym.evaluate("padder", mechanism="udpp", out="out", **QUICK)
    assert (Path(first["out"]), Path(second["out"])) == (Path("out"), Path("out/run-2"))
    assert {path.name for path in kept} == {"results.json", "report.html"}
    assert all(path.read_bytes() == content for path, content in kept.items())


@pytest.mark.slow
def test_a_tilde_is_the_home_folder_in_every_path(tmp_path, monkeypatch):
    home = tmp_path / "home"
    home.mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    monkeypatch.setenv("XDG_CACHE_HOME", str(CACHE))
    shutil.copy(ROOT / "docs/examples/my_rule.py", home)
    shutil.copy(ROOT / "tests/stored/policy-format-1.npz", home / "policy.npz")
    write(home / "mine.py", "agent = lambda observation: [1, 0, 0]")
    write(home / "values.txt", "10\n20\n30\n")
    grid = 'agent = "~/mine.py"\nvalues = "~/values.txt"\nfiles = "~/policy.npz"'
    write(home / "grid.toml", grid + "\nepisodes = 8\nhorizon = 100\nskip_solver = true")
    files = {"mechanism": "~/my_rule.py", "values": "~/values.txt", "other_miners": "~/policy.npz"}
    run = dpp_gym.evaluate("~/mine.py", out="~/res", **files, **QUICK)
    assert set(run["probes"][0]["files"]) == {"agent", "data", "mechanism", "other_miners"}
    assert dpp_gym.inspect("~/values.txt")["transactions"] == 3
    assert dpp_gym.sweep("~/grid.toml", out="~/map")["failed"] == 0
    assert {path.parent.name for path in home.glob("*/report.html")} == {"res", "map"}
    assert not Path("~").exists()


def test_users_text_stays_text(capsys):
    name = write("<b onload=x>[red]$\\frac{$&.py", "agent = lambda o: [1, 0, 0]")
    assert cli.main(["evaluate", "--agent", name, "--mechanism", "wdpp", "--out", "o", *SMALL]) == 0
    page = Path("o/report.html").read_text(encoding="utf-8")
    assert "<b onload" not in page
    assert "&lt;b onload=x&gt;" in page
    assert "http" not in page.split("base64")[0]
    assert page.count("<img") == page.count('src="data:image/png') >= 3
    assert "[red]" in capsys.readouterr().out


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_help_lists_every_flag_by_topic_with_the_common_ones_first(command, capsys):
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    shown = capsys.readouterr().out
    names = {field.name for field in dataclasses.fields(cli.COMMANDS[command])} - {"file"}
    names = {name.replace("markets", "market") for name in names}
    assert [
        name for name in names if f"  --{name.replace('_', '-')} " not in shown.replace("\n", " ")
    ] == []
    assert re.search(r"^\w[\w ]*:$", shown, re.M)[0] == "common:"
    assert "None" not in shown


def test_a_result_is_a_dict_that_a_notebook_shows_as_a_table():
    result = dpp_gym.evaluate(write("<i>.py", "agent = lambda o: [0, 0, 2]"), **QUICK)
    page = result._repr_html_()
    assert (page.count("<tr>"), "<i>" in page, "&lt;i&gt;" in page) == (3, False, True)
    assert type(copied := pickle.loads(pickle.dumps(result))) is dict
    assert copied == result == json.loads(json.dumps(result))


def heed_ctrl_c():
    """Tests that were started in the background pass on that they ignore it."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal to a process group")
def test_ctrl_c_keeps_the_finished_probes():
    command = [sys.executable, ROOT / "train.py", "--out", "out", "--steps", "1", "--jobs", "2"]
    process = subprocess.Popen(
        [*command, *SMALL],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=heed_ctrl_c,
    )
    results = Path("out/results.json")
    while process.poll() is None and not (results.exists() and "probes" in results.read_text()):
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)
    errors = process.communicate()[1]
    document = json.loads(results.read_text())
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert "of 6 probes are saved" in errors
    assert not document["complete"]
    assert all(Path("out", probe["policy"]).exists() for probe in document["probes"])
    assert "stopped early" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["train", "evaluate", "solve", "simulate", "unravel", "check"])
def test_a_functions_help_lists_the_keywords_of_its_flags(name):
    text = getattr(dpp_gym, name).__doc__
    keywords = set(cli.COMMANDS[name].names()) - {
        "json",
        "out",
        "file",
        "agent",
        "fail_on",
        "explain",
    }
    assert set(re.findall(r"^    (\w+): \S", text, re.M)) == keywords
    assert "Settings" not in text


def test_the_help_starts_with_the_gym(capsys):
    cli.main(["--help"])
    listed = [line.split()[0] for line in capsys.readouterr().out.splitlines() if line[:2] == "  "]
    assert listed[:3] == ["train", "evaluate", "benchmark"]
    assert len(listed) == 12
