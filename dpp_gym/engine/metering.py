"""Each strategic player's account: its reward for a step, and the totals that an audit reads."""

from dpp_gym.engine.layout import AGENT, TWIN, Account, Lane, Meter, State
from dpp_gym.native.compiling import inlined


@inlined
def is_counted(meter: Meter, block: int) -> bool:
    return meter.burn_in <= block < meter.end


@inlined
def note_drift(
    meter: Meter, lane: Lane, account: Account, kind: int, could: bool, did: bool
) -> None:
    """Count a decision in which one kind of deviation `could` matter, and whether it was used."""
    if could and is_counted(meter, lane.turn_began):
        account.chances[kind] += 1
        account.deviations[kind] += did


@inlined
def pay_rewards(state: State, index: int) -> None:
    """End a step: each player's reward is what it has earned since the step before."""
    meter, began = state.meter[0], state.lanes[index].turn_began
    for player in range(state.accounts.shape[1]):
        account = state.accounts[index, player]
        account.reward, account.twin_reward = account.unpaid[AGENT], account.unpaid[TWIN]
        account.unpaid[AGENT] = account.unpaid[TWIN] = 0.0
        if is_counted(meter, began):
            _add_to_totals(account, _taper(meter, began))
        elif began < meter.burn_in:
            account.burn_in_extra += account.reward - account.twin_reward
        account.has_acted = False


@inlined
def _add_to_totals(account: Account, weight: float) -> None:
    account.decisions += account.has_acted
    account.payoff += account.reward
    account.twin_payoff += account.twin_reward
    account.tapered_decisions += weight * account.has_acted
    account.tapered_payoff += weight * account.reward
    account.tapered_twin_payoff += weight * account.twin_reward


@inlined
def _taper(meter: Meter, block: int) -> float:
    """A weight that goes smoothly to 0 where the counted blocks are cut from a longer run.

    The weight's mean is 1, so it changes the total of a cycle, and hardly that of a slow trend.
    """
    to_cut = meter.end - block - 0.5
    if meter.burn_in:
        to_cut = min(to_cut, block - meter.burn_in + 0.5)
    if to_cut >= meter.taper:
        return 1.0
    part = to_cut / meter.taper
    return part * (4 - 3 * part)
