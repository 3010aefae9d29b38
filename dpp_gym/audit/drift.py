"""What an agent does differently from honest play, and what each kind of deviation earns."""

from collections import Counter

from dpp_gym.audit import budget
from dpp_gym.audit.gain import gain_of
from dpp_gym.audit.play import Played, play
from dpp_gym.engine.game import Game
from dpp_gym.menu import MINER_MENUS, Bid, Fit, Withhold
from dpp_gym.players.agents import Agent
from dpp_gym.report import steps
from dpp_gym.results import Drift
from dpp_gym.settings import deviations_of


def rates_of(game: Game, played: Played) -> dict[str, float]:
    """How often each allowed kind is used, of the decisions in which it could matter."""
    used, chances = (played.episodes[key].sum(axis=0).tolist() for key in ("deviations", "chances"))
    rows = zip(deviations_of(game.player.role), used, chances, strict=False)
    return {kind: did / max(1, could) for kind, did, could in rows if kind in game.player.allow}


def drift_of(game: Game, agent: Agent, seed: int, played: Played) -> dict[str, Drift]:
    """For each allowed kind: how often it is used, and what is lost when it alone is honest.

    Drift is always measured from honest play, even where gains are measured against a rival.
    """
    episodes, rates = played.beside_honest, rates_of(game, played)
    replayed = budget.for_drift(game, len(episodes), agent.plans)
    if game.against:
        game = game.changed(against=None)
    drift: dict[str, Drift] = {}
    for kind in game.player.allow:
        column = deviations_of(game.player.role).index(kind)
        chances = int(episodes["chances"][:, column].sum())
        used = int(episodes["deviations"][:, column].sum())
        if not used:
            gain = gain_of(game, episodes, episodes)
        elif _is_all_it_does(game, agent, kind, rates):
            gain = gain_of(game, episodes)
        else:
            with steps.step(f"measuring {kind}"):
                without = play(game, agent, seed, replayed, made_honest=[kind], needs_twin=False)
            gain = gain_of(game, episodes[:replayed], without.episodes)
        drift[kind] = {
            "rate": rates[kind],
            "gain": gain.mean,
            "low": gain.low,
            "high": gain.high,
            "idle": used > 0 and gain.low <= 0 <= gain.high,
            "chances": chances,
            "choices": _choices(game, kind, column, played),
        }
    return drift


def _is_all_it_does(game: Game, agent: Agent, kind: str, rates: dict[str, float]) -> bool:
    """Whether the agent is honest without that kind, so that its twin is the replay that is needed.

    Only a myopic bidder sees the same whatever it does. Any other player, once that kind is made
    honest, meets other states and may use another kind there.
    """
    others = [rate for other, rate in rates.items() if other != kind]
    sees_the_same = game.player.role == "bidder" and game.is_plain and not agent.is_wrapped
    return not others or (sees_the_same and not any(others))


def _choices(game: Game, kind: str, column: int, played: Played) -> dict[str, float]:
    """The part that each menu choice has in this kind of deviation, commonest first."""
    decisions = played.decisions
    if not game.player.has_menu or decisions is None:
        return {}
    made: Counter[str] = Counter()
    actions = decisions.actions[decisions.did[:, column]].tolist()
    for action, count in Counter(map(tuple, actions)).items():
        made[
            _name_of(kind, action) if game.player.is_miner else Bid(int(action[0])).name.lower()
        ] += count
    return {name: count / made.total() for name, count in made.most_common()}


def _name_of(kind: str, action: tuple[float, ...]) -> str:
    """The choice that made a miner's deviation of that kind."""
    padded = (*action, 0, 0)
    select, withhold, pad, fit, min_tip = (
        menu(int(choice)) for menu, choice in zip(MINER_MENUS, padded, strict=False)
    )
    if kind == "select":
        return (fit if fit == Fit.PACKED else select).name.lower()
    if kind == "pad":
        return "up_to_target" if fit == Fit.TARGET else pad.name.lower()
    if min_tip and withhold != Withhold.ALL:
        return f"min_tip_{min_tip.name.removeprefix('PERCENT_')}"
    return "down_to_target" if fit == Fit.TARGET and not withhold else withhold.name.lower()
