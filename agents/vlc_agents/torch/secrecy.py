"""Theorem 1 on tensors. Below `secrecy_rate`, gains are in units of the noise, as in `vlc_env.physics.secrecy`."""

import math
from typing import Any

import torch
from torch import Tensor

from vlc_env import InputError, Scenario, load_scenario
from vlc_env.config.loading import ScenarioSource
from vlc_env.physics import secrecy

# The kernels' own source, which works on tensors too.
receiver_factor, received_power = secrecy.receiver_factor.function, secrecy.received_power.function  # type: ignore[attr-defined]


def eavesdropper_nats(amplitude: Tensor, jamming: Tensor) -> Tensor:
    """The log of `eavesdropper_factor`."""
    return received_power(amplitude, jamming).log1p() - (secrecy.ENTROPY_POWER * jamming).log1p()


def jamming_leaks(h: Tensor, eavesdroppers: Tensor, in_cell: Tensor) -> Tensor:
    """`jamming_leak` at each eavesdropper, (..., k). `in_cell` (..., n) marks a cell's APs."""
    h = h * in_cell
    first = in_cell & (in_cell.cumsum(-1) == 1)
    v = h / h.square().sum(-1, True).clamp_min(1e-30).sqrt() + first
    outer = v[..., :, None] * v[..., None, :] / v.square().sum(-1).clamp_min(1e-30)[..., None, None]
    directions = (in_cell.to(h.dtype).diag_embed() - 2 * outer) * (in_cell & ~first)[..., None]
    directions = directions / directions.abs().sum(-1, True).clamp_min(1e-30)
    return (eavesdroppers @ directions.mT).square().sum(-1) / (in_cell.sum(-1, True) - 1).clamp_min(1) ** 2


def secrecy_nats(h: Tensor, eavesdroppers: Tensor, alpha: Tensor, w: Tensor, in_cell: Tensor) -> Tensor:
    """The log of `secrecy_factor`. It is not clipped at 0, so a cell with no rate still has a slope."""
    signal = alpha[..., None] * w * in_cell
    jamming = (1 - alpha[..., None]).square() * jamming_leaks(h, eavesdroppers, in_cell)
    overheard = eavesdropper_nats((eavesdroppers * signal[..., None, :]).sum(-1), jamming)
    return receiver_factor((h * signal).sum(-1), 1.0).log() - torch.nn.functional.pad(overheard, (1, 0)).amax(-1)


def secrecy_rate(
    h: Any, eavesdroppers: Any, alpha: Any, w: Any, scenario: ScenarioSource = "paper", *, cell_size: Any = None
) -> Tensor:
    """`vlc_env.secrecy_rate` in bit/s, for any leading axes, and differentiable in all four arguments.

    Args:
        h: The user's gains, (..., n).
        eavesdroppers: Their gains, (..., k, n). A row of zeros hears nothing.
        alpha: The power split, (...), in [0, 1].
        w: The precoder, (..., n), in [-1, 1].
        scenario: Gives the noise, the amplitude and the bandwidth.
        cell_size: How many of the n APs each cell has, (...), since they share its jamming. By default, the last APs
            that nobody hears are taken for the padding of `decode_observation`.

    Returns:
        The secrecy rate in bit/s, (...).
    """
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    given = {"h": h, "eavesdroppers": eavesdroppers, "alpha": alpha, "w": w}
    like = next((each for each in (w, alpha, h, eavesdroppers) if torch.is_tensor(each)), torch.zeros(0).double())
    dtype = like.dtype if like.is_floating_point() else torch.float64
    own, others, split, weights = (torch.as_tensor(each, device=like.device, dtype=dtype) for each in given.values())
    if not own.ndim or weights.shape[-1:] != own.shape[-1:]:
        raise InputError(f"h and w must have shape (..., n), not {tuple(own.shape)} and {tuple(weights.shape)}")
    if others.shape == (0,):
        others = others.reshape(0, own.shape[-1])
    if others.ndim < 2 or others.shape[-1] != own.shape[-1]:
        raise InputError(f"eavesdroppers must have shape (..., k, {own.shape[-1]}), not {tuple(others.shape)}")
    leading = own.shape[:-1], others.shape[:-2], weights.shape[:-1]
    if split.ndim > max(map(len, leading)) > 0:
        raise InputError(f"alpha must have one number for each cell, not shape {tuple(split.shape)}")
    ranges = (own, 0, 1e30), (others, 0, 1e30), (split, 0, 1), (weights, -1, 1)
    for name, (values, low, high) in zip(given, ranges, strict=True):
        if not ((values >= low) & (values <= high)).all():
            raise InputError(f"{name} must lie in [{low:g}, {high:g}]")
    places = torch.arange(own.shape[-1], device=like.device)
    if cell_size is None:
        cell_size = (((own > 0) | (others > 0).any(-2)) * (places + 1)).amax(-1)
    in_cell = places < torch.as_tensor(cell_size, device=like.device)[..., None]
    nats = secrecy_nats(own / scenario.noise_gain, others / scenario.noise_gain, split, weights, in_cell)
    return nats.relu() * (scenario.bandwidth_hz / math.log(4))
