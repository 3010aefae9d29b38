"""What is known of a game without any numbers."""

from dpp_gym.engine.game import Game
from dpp_gym.solver import coverage


def honesty_is_best(game: Game) -> bool:
    """Whether one of two arguments shows that no allowed strategy beats honest play.

    A myopic miner loses nothing by a real bid and earns nothing by a fake one, so only selecting
    can help. With one size it cannot: all bids pay the same, or the honest block has the highest.

    A bidder who pays the price wants only a slot. Under RM its bid does not change its place in the
    order. Under MV a lower bid puts it later, where no more room is left, whatever the sizes.
    """
    if coverage.outside_the_proofs(game):
        return False
    player = game.player
    if not player.is_miner:
        return game.allocation == "rm" or "overbid" not in player.allow
    honest_block_pays_most = not game.traits.sizes_vary and (
        not game.tip or game.allocation == "mv"
    )
    return player.myopic and (honest_block_pays_most or "select" not in player.allow)


def burns_everything(game: Game) -> bool:
    """Whether no block can earn the miner anything: the whole price is burned, and nobody tips."""
    if coverage.undeclared(game):
        return False
    has_own_tips = game.takes_tips and game.mechanism.payments is not None
    is_tipped = game.tip or game.settings.other_bidders or has_own_tips
    return game.player.is_miner and game.burn == 1 and not is_tipped
