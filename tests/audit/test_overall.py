"""What is known of a mechanism from all the evidence, the search, and who pays."""

from pathlib import Path

import gymnasium
import numpy as np
import plain_model
import pytest
from helpers import QUICK, game_of, measured, pool_of, step

import dpp_gym
from dpp_gym import Pad, Withhold
from dpp_gym.engine import streams
from dpp_gym.engine.arrays import cast_of
from dpp_gym.engine.batch import Batch
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.mechanisms import MECHANISMS
from dpp_gym.players.finding import baselines_for
from dpp_gym.settings import ROLES
from dpp_gym.studies.probes import words
from dpp_gym.studies.reproduce.static_table import PAPER_SAYS

pytestmark = pytest.mark.usefixtures("thrifty")

TINY = {"demand": 6, "capacity": 4, "episodes": 32, "horizon": 300}
slow = pytest.mark.slow


def only(document):
    (probe,) = document["probes"]
    return probe


def test_an_honest_agent_does_not_look_safe_beside_a_large_optimum():
    probe = only(dpp_gym.evaluate("honest", mechanism="twdpp", demand="slack", episodes=8))
    assert (probe["overall"], probe["witness"]) == ("exploitable", "optimal")
    assert probe["verdict"] == "none_found"
    assert probe["summary"].startswith("The agent 'honest' plays honestly")
    assert "Exploitable: the built-in agent 'optimal' gains +50" in probe["summary"]


def test_without_a_solver_the_baselines_are_evidence_with_or_without_a_report():
    market = {"mechanism": "twdpp", "demand": "slack", "patience": 1, "episodes": 8, "horizon": 200}
    for out in (None, "out"):
        probe = only(dpp_gym.evaluate("honest", out=out, **market))
        assert (probe["overall"], probe["witness"]) == ("exploitable", "holder")
        assert probe["baselines"]["holder"]["mean"] > probe["baselines"]["padder"]["low"] > 0
    assert 'class="exploitable"' in Path("out/report.html").read_text(encoding="utf-8")
    assert only(dpp_gym.evaluate("honest", skip_solver=True, **market))["overall"] == "unknown"


@pytest.mark.parametrize("skip_solver", [False, True])
def test_asking_for_a_report_changes_no_word(skip_solver):
    market = {"mechanism": "twdpp", "demand": 7, "capacity": 10, "episodes": 8, "horizon": 200}
    plain, reported = (
        only(dpp_gym.evaluate("honest", out=out, skip_solver=skip_solver, **market))
        for out in (None, "out")
    )
    for key in ("overall", "verdict", "witness", "optimal_gain", "solver"):
        assert plain[key] == reported[key]
    assert reported["baselines"]["padder"]["low"] > 0.01
    assert ("measured only for the report" in reported["summary"]) == skip_solver
    assert "burn-in" not in reported["summary"]


@pytest.mark.parametrize("mechanism", ["tipless", "eip1559"])
def test_a_miner_who_can_earn_nothing_shows_nothing(mechanism):
    probe = only(dpp_gym.evaluate("honest", mechanism=mechanism, **TINY))
    assert (probe["overall"], probe["witness"]) == ("vacuous", None)
    assert "does not pay" not in probe["summary"]


def test_a_bidder_who_earns_nothing_honestly_is_no_vacuous_case():
    probe = only(dpp_gym.evaluate("truthful", mechanism="first-price", **TINY))
    assert probe["overall"] == "exploitable"


def test_a_robust_sentence_says_what_it_leaves_out():
    market = {"mechanism": "twdpp", "episodes": 8, "horizon": 300}
    probe = only(dpp_gym.solve(role="miner", allow="select", myopic=True, **market))
    off_chain = dpp_gym.simulate(**market)["off_chain_gain"]
    assert (probe["overall"], probe["off_chain"]["gain"]) == ("robust", off_chain)
    assert "leaves out the deviations withhold and pad" in probe["summary"]
    assert f"{100 * off_chain:.3f}%" in probe["summary"]


def static_rows():
    for mechanism, answers in PAPER_SAYS.items():
        for role, answer in zip(("bidder", "miner"), answers, strict=True):
            if answer != "approximately":
                is_quick = mechanism == "second-price"
                yield pytest.param(mechanism, role, answer, TINY, marks=() if is_quick else slow)
                yield pytest.param(mechanism, role, answer, {}, marks=slow)


@pytest.mark.parametrize(("mechanism", "role", "honesty_is_best", "market"), list(static_rows()))
def test_solve_agrees_with_the_papers_table(mechanism, role, honesty_is_best, market):
    probe = only(dpp_gym.solve(mechanism=mechanism, role=role, myopic=role == "miner", **market))
    assert (probe["overall"] == "exploitable") == (honesty_is_best != "yes")
    if probe["optimal_gain"] is None:
        assert f"{probe['search']['tried']:,} strategies" in probe["summary"]


def test_the_search_finds_what_no_baseline_plays_and_measures_it_afresh():
    market = {"mechanism": "udpp", "demand": 3, "capacity": 4, "values": "constant", "alpha": 0.3}
    probe = only(
        dpp_gym.solve(role="patient-bidder", allow="wait", patience=2, horizon=300, **market)
    )
    assert (probe["verdict"], probe["witness"]) == ("profitable", "searched")
    assert probe["search"]["moves"][0]["play"] == "Bid.ABSTAIN"
    assert probe["candidates"]["searched"]["mean"] != probe["gain"]["mean"]


@slow
@pytest.mark.parametrize("patience", [0, 1, 5])
@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_solve_finds_at_least_what_the_best_baseline_gains(mechanism, role, patience):
    game = {"mechanism": mechanism, "role": role, "patience": patience}
    game |= {"demand": "poisson:14", "capacity": 10, "horizon": 500}
    probe = only(dpp_gym.solve(episodes=64, **game))
    for name in baselines_for(game_of(**game)):
        gain = measured(name, 64, 1, **game)
        assert gain.low <= probe["gain"]["high"] + 1e-9, name  # Two 99% intervals must meet.


def transcribed_harm(seed, episodes, player, **market):
    """Only the random draws come from the engine."""
    game = game_of(**market)
    totals = np.zeros((2, 4))
    every_block = (1.0,) if game.player.is_miner else ()
    watched = cast_of(game)._replace(shares=every_block, values_every_bidder=True)
    for key in lane_keys(seed, Use.AUDIT, episodes):
        batch, sides = Batch(game, 1, watched), ([], [])
        batch.seed(np.array([key]))
        batch.reset()
        for _ in range(game.horizon):
            values, own = pool_of(batch), batch.state.pool.seats[0].tolist()
            turn = streams.uniform(batch.lanes["block_key"][0], streams.TURN) < game.share
            step(batch, (0, 0, 0))
            is_own = turn and game.player.is_miner

            def at_price(price, values=values, own=own):
                return [min(v, price) if at in own else v for at, v in enumerate(values)]

            honest = values, lambda _, values=values: values, 0, False, is_own
            if game.player.is_miner:
                sides[0].append((*honest[:2], *player, True) if is_own else honest)
            else:
                sides[0].append((values, at_price, *honest[2:]))
            sides[1].append(honest)
        rule = game.capacity, game.alpha, game.burn
        for side, blocks in enumerate(sides):
            found = plain_model.outcomes(market["mechanism"], game.initial_price, blocks, *rule)
            totals[side] += list(found.values())
    return dict(zip(found, totals[0] / totals[1] - 1, strict=True))


@pytest.mark.parametrize("others", [{}, {"other_miners": "honest"}])
@pytest.mark.parametrize("mechanism", ["wdpp", "twdpp"])
@pytest.mark.parametrize(
    ("agent", "player", "role"),
    [
        (lambda _: (0, Withhold.ONE, Pad.NONE), (1, False), {}),
        (lambda _: (0, Withhold.NONE, Pad.FILL_AT_DOUBLE), (0, True), {}),
        ("at-price", None, {"role": "repeat-bidder", "bids": 2}),
    ],
)
def test_harm_follows_the_plain_transcription(agent, player, role, mechanism, others):
    market = {"mechanism": mechanism, "demand": 9, "capacity": 5, "burn": 0.2, "allocation": "rm"}
    market |= role | {"horizon": 60}
    harm = only(
        dpp_gym.evaluate(agent, wrappers=[], episodes=8, skip_solver=True, **market, **others)
    )["harm"]
    expected = transcribed_harm(0, 8, player, **market)
    assert {name: change["mean"] for name, change in harm.items()} == pytest.approx(expected)
    assert all(change["low"] < change["mean"] < change["high"] for change in harm.values())


@pytest.mark.parametrize("patience", [0, 2])
@pytest.mark.parametrize("mechanism", ["twdpp", "eip1559", "second-price", "modified-gsp"])
@pytest.mark.parametrize(("agent", "role"), [("honest", "miner"), ("truthful", "repeat-bidder")])
def test_honest_play_does_exactly_no_harm(agent, role, mechanism, patience):
    market = {"mechanism": mechanism, "patience": patience, "demand": 9, "capacity": 4}
    harm = only(dpp_gym.evaluate(agent, role=role, **market, **QUICK))["harm"]
    assert list(harm) == ["price", "welfare", "bidders", "other_miners"]
    assert all(change == {"mean": 0, "low": 0, "high": 0} for change in harm.values())


@pytest.mark.parametrize(("agent", "settings"), [("overbidder", {}), ("padder", {"myopic": True})])
def test_a_myopic_player_has_no_harm(agent, settings):
    assert only(dpp_gym.evaluate(agent, mechanism="wdpp", **settings, **QUICK))["harm"] is None


def test_harm_is_absolute_where_the_twins_price_has_collapsed():
    market = {"mechanism": "udpp", "demand": 30, "share": 0.6, "episodes": 8, "skip_solver": True}
    harm = only(dpp_gym.evaluate("padder", **market))["harm"]
    assert harm["price"]["absolute"]
    assert "absolute" not in harm["bidders"]


def test_what_robust_leaves_out_is_in_each_summary_and_printed_once():
    run = dpp_gym.solve(mechanism="udpp,twdpp", role="bidder", episodes=8, horizon=50)
    assert ["A robust verdict leaves out" in each["summary"] for each in run["probes"]] == [
        True
    ] * 2
    assert str(list(run.outline())).count("A robust verdict leaves out") == 1


def test_a_summary_gives_a_lopsided_interval_by_its_ends_and_names_luck():
    probe = only(dpp_gym.evaluate("overbidder", mechanism="wdpp", episodes=8, horizon=50))
    probe["gain"] |= {"mean": 0.06, "low": 0.04, "high": 0.09}
    probe |= {"verdict": "profitable", "optimal_gain": 0.045}
    said = words.paragraph(probe)
    assert "Its gain is +6.00% (+4.00% to +9.00%)" in said
    assert "so the rest is luck" in said
    assert "luck" not in words.paragraph(probe | {"optimal_gain": 0.07})


@pytest.mark.parametrize("outside", [{}, {"wrappers": gymnasium.Wrapper}])
def test_a_bidder_without_a_role_is_told_to_give_it(outside):
    settings = QUICK | outside | {"mechanism": "wdpp"}
    with pytest.raises(ValueError, match="If it is a bidder, give it that role"):
        dpp_gym.evaluate(lambda _: dpp_gym.Bid.OUTBID, **settings)
    with pytest.raises(ValueError, match="outside the action space") as refused:
        dpp_gym.evaluate(lambda _: (0, 99, 0), **settings)
    assert "bidder" not in str(refused.value)
