"""The actor and the critic that PPO trains."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from torch.optim.adam import adam

from dpp_gym.players.spaces import menu_sizes_of

NEVER = -1e6  # the logit of what `allow` leaves out
_STEEPNESS = 20.0
_ADAM: dict[str, Any] = {
    "beta1": 0.9,
    "beta2": 0.999,
    "eps": 1e-5,
    "weight_decay": 0,
    "fused": True,
    "amsgrad": False,
    "maximize": False,
}


class _WithoutGap(FlattenExtractor):
    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return torch.nn.functional.pad(observations[:, :-1], (0, 1))


class _Choices:
    """What PPO asks of a distribution, for all parts of a menu at once.

    SB3's own goes part by part and checks each, which takes a third of the time of training.
    """

    def __init__(self, logits: torch.Tensor) -> None:
        self._logs = logits.log_softmax(dim=1)  # [row, choice, part]

    def get_actions(self, deterministic: bool = False) -> torch.Tensor:
        chances = self._logs.exp()
        if not deterministic:  # The first of racing exponential clocks is a fair draw.
            chances = chances / torch.empty_like(chances).exponential_()
        return chances.max(dim=1).indices

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        return self._logs.gather(1, actions.long().view(len(actions), 1, -1)).sum((1, 2))

    def entropy(self) -> torch.Tensor:
        return -(self._logs.exp() * self._logs).sum((1, 2))


class _Adam:
    """PyTorch's fused Adam, without its `Optimizer` class.

    That class imports PyTorch's compiler, which takes as long as half a round of training.
    """

    def __init__(self, parameters: Iterable[torch.nn.Parameter], lr: float) -> None:
        self.param_groups = [{"lr": lr}]  # SB3 sets the rate here.
        # For each parameter: the means of its gradient and of that squared, and its count of steps
        self._states = {
            each: (torch.zeros_like(each), torch.zeros_like(each), torch.zeros(()))
            for each in parameters
        }

    def zero_grad(self) -> None:
        for each in self._states:
            each.grad = None

    @torch.no_grad()
    def step(self) -> None:
        rows = [
            (each, each.grad, *state)
            for each, state in self._states.items()
            if each.grad is not None
        ]
        parameters, gradients, means, squares, counts = map(list, zip(*rows, strict=True))
        adam(
            parameters,
            gradients,
            means,
            squares,
            [],
            counts,
            lr=self.param_groups[0]["lr"],
            **_ADAM,
        )


class Networks(ActorCriticPolicy):
    def __init__(self, *args: Any, barred: np.ndarray, cutoff: float, **kwargs: Any) -> None:
        kwargs["share_features_extractor"] = False
        kwargs["optimizer_class"] = _Adam
        super().__init__(*args, **kwargs)
        self.pi_features_extractor = _WithoutGap(self.observation_space)
        self._cutoff, sizes = cutoff, menu_sizes_of(self.action_space)
        self._has_menu = len(sizes) > 0
        if self._has_menu:  # Shorter parts are filled up with choices that are never made.
            choices = np.arange(sizes.max())[:, None]
            outputs = np.cumsum(sizes) - sizes + np.minimum(choices, sizes - 1)
            self._outputs = torch.tensor(outputs)
            self._penalty = torch.tensor(NEVER * (barred[outputs] | (choices >= sizes))).float()

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Any:
        """Choices that trail the best by the cutoff are no longer tried.

        A rare blunder can cost a thousand times what is to be gained, and would drown it.
        """
        if not self._has_menu:
            return super()._get_action_dist_from_latent(latent_pi)
        weight, bias = self.action_net.parameters()
        logits = torch.nn.functional.linear(
            latent_pi, weight[self._outputs.ravel()], (bias[self._outputs] + self._penalty).ravel()
        ).view(-1, *self._outputs.shape)
        behind = logits.detach().amax(1, keepdim=True) - logits
        penalty = _STEEPNESS * (behind.detach() - self._cutoff).relu()
        return _Choices((-behind - penalty).clamp(min=-60))  # Any less is slow, and as rare.
