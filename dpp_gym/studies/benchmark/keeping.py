"""A run's agent as a policy, which is stored without pickle, where it can be one."""

from typing import Any

import numpy as np

from dpp_gym.audit.play import play
from dpp_gym.engine.game import Game
from dpp_gym.engine.provenance import settings_of_all
from dpp_gym.players.agents import Agent
from dpp_gym.players.policy import Network, Policy
from dpp_gym.players.spaces import menu_sizes_of

_WIDENING = np.float32(64)  # A policy clips its scaled observations, and a model does not.


def as_policy(agent: Agent, game: Game) -> Policy | None:
    """A policy itself, or the copy of a plain Stable-Baselines3 network that acts the same."""
    if isinstance(agent.behaviour, Policy):
        return agent.behaviour
    if not agent.model or agent.memory or agent.is_wrapped or game.player.raw:
        return None
    if not (network := _network_of(agent.model.model)):
        return None
    decisions = play(game, agent, 0, episodes=2, in_detail=True, with_harm=False).decisions
    if not decisions or decisions.features.shape[1:] != network.mean.shape:
        return None
    seen = decisions.features
    is_same = np.isclose(network(seen), agent.predict(seen, deterministic=True)[0], atol=1e-4)
    # Rounding may settle a near tie otherwise.
    return Policy(settings_of_all([game]), network) if is_same.mean() > 0.999 else None


def _network_of(model: Any) -> Network | None:
    """The layers of an `MlpPolicy` of PPO, A2C or DQN."""
    import torch

    policy = getattr(model, "policy", model)
    if hasattr(policy, "mlp_extractor"):
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    else:
        modules = list(getattr(getattr(policy, "q_net", None), "q_net", ()))
    linear = [module for module in modules if isinstance(module, torch.nn.Linear)]
    if not linear:
        return None
    layers = [
        (each.weight.detach().cpu().numpy().T, each.bias.detach().cpu().numpy()) for each in linear
    ]
    layers[0] = _WIDENING * layers[0][0], layers[0][1]
    mean = np.zeros(len(layers[0][0]), np.float32)
    uses_tanh = any(isinstance(module, torch.nn.Tanh) for module in modules)
    return Network(mean, mean + _WIDENING, layers, menu_sizes_of(model.action_space), uses_tanh)
