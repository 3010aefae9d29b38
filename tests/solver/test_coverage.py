"""Nothing is proved by default."""

import pytest
from helpers import game_of

from dpp_gym.audit.evidence import Evidence
from dpp_gym.audit.probe import Detail, audit
from dpp_gym.engine.game import Game
from dpp_gym.inputs.declaring import setting
from dpp_gym.mechanisms.base import MEMBERS
from dpp_gym.players.finding import baselines_for, find_agent
from dpp_gym.settings import ROLES, AuditSettings, TrainSettings, UnravelSettings
from dpp_gym.solver import coverage
from dpp_gym.solver.solve import solve_game, solve_roughly

pytestmark = pytest.mark.usefixtures("thrifty")

MARKET = {"mechanism": "udpp", "capacity": 5, "demand": 20, "horizon": 100, "episodes": 8}
# Each of these players is `robust` or `vacuous` in that market, by another of the solver's methods.
SAFE = [
    ({"role": "miner", "allow": "select"}, "robust"),
    ({"role": "miner", "myopic": True}, "robust"),
    ({"role": "miner", "burn": 1}, "vacuous"),
    ({"role": "bidder"}, "robust"),
    ({"role": "patient-bidder", "patience": 0}, "robust"),
]


class WithALevy(AuditSettings):
    levy: float = setting(0.0, "mechanism", (0.0, 1.0))
    """A made-up part of each payment that is taken on top of the burn."""

    def __post_init__(self):
        super().__post_init__()
        vars(self)["burn"] = max(self.burn or 0, self.levy)


def audited(settings):
    game = Game(settings)
    return audit(Evidence(game), find_agent(baselines_for(game)[0]), Detail.GAIN).result


@pytest.mark.parametrize(("player", "word"), SAFE)
def test_these_games_are_safe_without_the_made_up_setting(player, word):
    assert audited(AuditSettings(**MARKET, **player))["overall"] == word


@pytest.mark.parametrize("levy", [0, 0.5])
@pytest.mark.parametrize("player", [own for own, _ in SAFE] + [{"role": role} for role in ROLES])
def test_a_setting_that_declares_nothing_makes_no_role_robust(player, levy):
    probe = audited(WithALevy(**MARKET, **player, levy=levy))
    assert probe["overall"] in ("unknown", "exploitable")
    assert (probe["verdict"], probe["optimal_gain"]) == ("none_found", None)
    assert probe["reasons"]["solver"] == "undeclared"
    assert "levy" in probe["solver"]["reason"]


def test_a_rough_solve_is_refused_too():
    assert solve_roughly(Game(WithALevy(**MARKET, role="bidder")), 0).code == "undeclared"


def test_a_new_member_of_mechanism_is_not_covered(monkeypatch):
    monkeypatch.setattr(coverage, "MEMBERS", [*MEMBERS, "refunds"])
    assert "refunds" in solve_game(game_of(**MARKET, role="bidder"), 0).reason


def test_a_new_kind_of_deviation_is_not_covered(monkeypatch):
    monkeypatch.setattr("dpp_gym.settings.BIDDER_DEVIATIONS", ("overbid", "underbid", "split"))
    assert solve_game(game_of(**MARKET, role="bidder"), 0).code == "undeclared"


@pytest.mark.parametrize("kind", [TrainSettings, UnravelSettings])
def test_every_setting_is_declared(kind):
    assert coverage.undeclared(Game(kind(**MARKET, role="miner"))) == []
