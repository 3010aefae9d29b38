"""The built-in mechanisms, by name."""

from dpp_gym import checks
from dpp_gym.mechanisms import posted
from dpp_gym.mechanisms.base import Mechanism

MECHANISMS: dict[str, type[Mechanism]] = {
    mechanism.name: mechanism for mechanism in (posted.WDPP, posted.UDPP, posted.TWDPP)
}


def load_mechanism(spec: object) -> Mechanism:
    return MECHANISMS[checks.one_of("mechanism", spec, MECHANISMS)]()
