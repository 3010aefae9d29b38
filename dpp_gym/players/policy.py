"""A trained policy: a small network that runs in NumPy and is stored without pickle.

The file is an `.npz` of plain arrays: `about` (JSON text), and those of a `Network`. That is format
1. Format 2 adds `aims`, and a second network whose arrays' names start with `aiming_`.
Format 3 is format 1 with `cutoff` for a mixed policy, or with `uses_tanh`.
"""

import dataclasses
import io
import itertools
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dpp_gym.engine.game import Game
from dpp_gym.inputs import errors
from dpp_gym.mechanisms import declaration_of
from dpp_gym.planning.target_prices import NUDGES, Targeter
from dpp_gym.report import storage
from dpp_gym.settings import ACTIONS, ROLES

FORMATS = 1, 2, 3
CLIP = 10.0  # of normalised observations
MAX_BYTES = 256 * 2**20
_TARGETING = "aiming_"


@dataclass(frozen=True, eq=False)
class Network:
    mean: np.ndarray
    """This and `scale` normalise observations."""
    scale: np.ndarray
    layers: list[tuple[np.ndarray, np.ndarray]]
    """The weights and biases, with ReLU between."""
    menu_sizes: np.ndarray
    """How many outputs belong to each part of a menu action. Empty for raw or continuous ones."""
    uses_tanh: bool = False
    """In place of ReLU."""

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        """The most likely action."""
        output = self._output(observation)
        if not len(self.menu_sizes):
            return output.clip(-1, 1)
        return self._as_action([logits.argmax(-1) for logits in self._by_part(output)])

    def drawn(
        self, observation: np.ndarray, cutoff: float, generator: np.random.Generator
    ) -> np.ndarray:
        """A menu action by its chance, without the choices whose logit trails by the cutoff."""
        choices = []
        for logits in self._by_part(self._output(observation)):
            behind = logits.max(-1, keepdims=True) - logits
            below = np.cumsum(np.exp(-behind) * (behind <= cutoff), axis=-1)
            draws = generator.random((*logits.shape[:-1], 1)) * below[..., -1:]
            choices.append((below > draws).argmax(-1))
        return self._as_action(choices)

    def _output(self, observation: np.ndarray) -> np.ndarray:
        signal = ((observation - self.mean) / self.scale).clip(-CLIP, CLIP)
        for weight, bias in self.layers[:-1]:
            signal = signal @ weight + bias
            signal = np.tanh(signal) if self.uses_tanh else np.maximum(signal, 0)
        return signal @ self.layers[-1][0] + self.layers[-1][1]

    def _by_part(self, output: np.ndarray) -> list[np.ndarray]:
        parts = itertools.pairwise(itertools.accumulate(self.menu_sizes.tolist(), initial=0))
        return [output[..., first:end] for first, end in parts]

    @staticmethod
    def _as_action(choices: list[np.ndarray]) -> np.ndarray:
        return np.stack(choices, axis=-1) if len(choices) > 1 else choices[0]

    def arrays(self, prefix: str = "") -> dict[str, Any]:
        arrays = {"mean": self.mean, "scale": self.scale, "menu_sizes": self.menu_sizes}
        if self.uses_tanh:
            arrays["uses_tanh"] = np.array(True)
        for number, (weight, bias) in enumerate(self.layers):
            arrays |= {f"weight_{number}": weight, f"bias_{number}": bias}
        return {prefix + name: array for name, array in arrays.items()}

    @classmethod
    def of(cls, arrays: dict[str, np.ndarray], prefix: str = "") -> "Network":
        depth = max(1, sum(name.startswith(f"{prefix}weight_") for name in arrays))
        names = ((f"{prefix}weight_{at}", f"{prefix}bias_{at}") for at in range(depth))
        layers = [(arrays[weight], arrays[bias]) for weight, bias in names]
        mean, scale, sizes = (arrays[prefix + name] for name in ("mean", "scale", "menu_sizes"))
        network = cls(mean, scale, layers, sizes, f"{prefix}uses_tanh" in arrays)
        network(mean)  # Fails if the layers do not fit together.
        return network


class Targeting(NamedTuple):
    """A holder's target prices, and a network that nudges them. See `Targeter`."""

    targets: np.ndarray
    network: Network


@dataclass(frozen=True, eq=False)
class Policy:
    settings: dict[str, Any]
    """The settings that it was trained with, as they were asked for."""
    network: Network
    targeting: Targeting | None = None
    """From a second attempt, which did better than `network`. It plays with raw actions."""
    _targeter: Targeter | None = None

    @property
    def role(self) -> str:
        return self.settings["role"]

    @property
    def actions(self) -> str:
        return "raw" if self.targeting else self.settings["actions"]

    def in_game(self, game: Game) -> "Policy":
        """Holding a price takes the rule that moves the price."""
        if not self.targeting:
            return self
        return dataclasses.replace(self, _targeter=Targeter(game, self.targeting.targets))

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[np.ndarray, None]:
        """The action for one observation or for a batch, as in Stable-Baselines3."""
        seen = np.asarray(observation, dtype=np.float32)
        inputs = self.network.mean.shape
        if seen.shape[-1:] == inputs:
            if self.targeting:
                errors.notice('this policy earns less with the menu than with actions="raw"')
            return self._act(seen), None
        if self.targeting and self._targeter is None:
            raise ValueError("this policy needs its market: use load_agent(PATH, **settings)")
        if self.targeting and self._targeter and self._targeter.shown(seen).shape[-1:] == inputs:
            rows = np.ascontiguousarray(np.atleast_2d(seen))
            actions = self._targeter.raw_actions(
                rows, self.targeting.network(self._targeter.shown(rows))
            )
            return (actions if seen.ndim > 1 else actions[0]), None
        raise ValueError(
            f"this policy was trained as a {self.role} on observations of {inputs[0]} numbers, but "
            f"it was given shape {seen.shape}"
        )

    def _act(self, seen: np.ndarray) -> np.ndarray:
        return self.network(seen)

    def _stored(self) -> tuple[int, dict[str, Any]]:
        """The lowest format that holds this policy, and its arrays."""
        if not self.targeting:
            return 3 if self.network.uses_tanh else 1, self.network.arrays()
        aiming = self.targeting.network.arrays(_TARGETING) | {"aims": self.targeting.targets}
        return 2, self.network.arrays() | aiming

    def save(self, path: Path) -> None:
        number, arrays = self._stored()
        about = {"format": number, "settings": self.settings, "versions": storage.versions()}
        np.savez(buffer := io.BytesIO(), about=np.array(json.dumps(about)), **arrays)
        path.parent.mkdir(exist_ok=True)
        storage.write_atomically(path, buffer.getvalue())

    @classmethod
    def load(cls, path: Path) -> "Policy":
        try:
            return cls._from_arrays(_read_arrays(path))
        except Exception as error:  # A damaged archive can raise nearly anything.
            reason = f"it has no {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"agent {str(path)!r} is not a dpp-gym policy: {reason}") from error

    @classmethod
    def _from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Policy":
        about = json.loads(arrays.pop("about").item())
        if about["format"] not in FORMATS:
            raise ValueError(f"its format is {about['format']!r}, and this release reads 1 to 3")
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("it holds numbers that are not finite")
        targeting = _targeting_in(arrays) if about["format"] == 2 else None
        policy = cls(_upgraded(about), Network.of(arrays), targeting)
        if "cutoff" in arrays:
            policy = MixedPolicy(policy.settings, policy.network, cutoff=arrays["cutoff"].item())
        if policy.role not in ROLES or policy.settings["actions"] not in ACTIONS:
            raise ValueError("its role or its kind of actions is unknown")
        return policy


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedPolicy(Policy):
    """It draws its menu actions as it did in training, since an equilibrium may be mixed."""

    cutoff: float

    def __post_init__(self) -> None:
        if not (len(self.network.menu_sizes) and self.cutoff > 0):
            raise ValueError("a mixed policy needs a menu, and a cutoff above 0")
        self.seed(0)

    def seed(self, seed: int) -> None:
        vars(self)["_generator"] = np.random.default_rng(seed)

    def _act(self, seen: np.ndarray) -> np.ndarray:
        return self.network.drawn(seen, self.cutoff, vars(self)["_generator"])

    def _stored(self) -> tuple[int, dict[str, Any]]:
        return 3, self.network.arrays() | {"cutoff": np.array(self.cutoff)}


def _upgraded(about: dict[str, Any]) -> dict[str, Any]:
    """Its settings. `former_defaults` are those of its mechanism that have changed since."""
    was_first = about.get("versions", {}).get("dpp-gym") == "0.1.0"
    former_burn = declaration_of(about["settings"].get("mechanism")).former_burn
    if was_first and former_burn is not None:
        return about["settings"] | {"former_defaults": {"burn": former_burn}}
    return about["settings"]


def _targeting_in(arrays: dict[str, np.ndarray]) -> Targeting:
    targets, network = arrays["aims"].astype(float), Network.of(arrays, _TARGETING)
    is_table = (
        targets.ndim == 2 and targets.shape[1] == 4 and len(targets) > 0 and (targets >= 0).all()
    )
    if not is_table or network.menu_sizes.tolist() != list(map(len, NUDGES)):
        raise ValueError("its aims make no sense")
    return Targeting(targets, network)


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(path) as archive:
        if "policy.pth" in archive.namelist():
            raise ValueError(
                "it is a Stable-Baselines3 model, and loading one runs code from it. If you trust "
                "it, write `agent = PPO.load(...)` in a .py file and pass that"
            )
        if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
            raise ValueError(f"it unpacks to more than {MAX_BYTES // 2**20} MiB")
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)
