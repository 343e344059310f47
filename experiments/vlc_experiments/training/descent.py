"""Gradient descent for the supervised stages of training."""

from collections.abc import Callable, Iterable

import torch


def descender(
    parameters: Iterable[torch.nn.Parameter], rate: float, share_at: Callable[[int], float], beta_2: float = 0.999
) -> Callable[[torch.Tensor], None]:
    """A function that takes one step of Adam down a loss, with a step size of `rate` x `share_at(steps so far)`."""
    parameters = list(parameters)
    optimizer = torch.optim.Adam(parameters, rate, betas=(0.9, beta_2))
    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, share_at)

    def descend(loss: torch.Tensor) -> None:
        optimizer.zero_grad()
        loss.backward()
        if torch.nn.utils.clip_grad_norm_(parameters, 1.0).isfinite():
            optimizer.step()
        schedule.step()

    return descend
