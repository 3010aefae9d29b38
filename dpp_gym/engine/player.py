"""The one player who may deviate, and the blocks in which an audit counts its payoff."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from dpp_gym.settings import Settings, deviations_of


@dataclass(frozen=True)
class Player:
    role: str
    """Empty in a market that has no player."""
    allow: tuple[str, ...]
    """The kinds of deviation that the player may use."""
    myopic: bool
    """The market moves on as if the player had been honest."""
    actions: str

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(
            role=settings.role or "",
            allow=settings.allow or deviations_of(settings.role),
            myopic=settings.myopic or settings.role in ("bidder", "patient-bidder"),
            actions=settings.actions,
        )

    @property
    def is_miner(self) -> bool:
        return self.role == "miner"

    @property
    def is_bidder(self) -> bool:
        return self.role.endswith("bidder")

    @property
    def raw(self) -> bool:
        return self.actions == "raw"

    @property
    def has_menu(self) -> bool:
        return self.actions in ("menu", "discrete")


class Window(NamedTuple):
    """An episode has `burn_in` blocks that are not counted, and then `horizon` that are."""

    burn_in: int
    horizon: int

    @property
    def end(self) -> int:
        """The number of blocks in the whole episode."""
        return self.burn_in + self.horizon
