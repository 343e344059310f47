"""PPO from reward alone, in one file and with torch alone, in the manner of CleanRL: python examples/ppo.py

All users share one small network. The default reward prices each user's guarantee from what that user can see, so the
discount is 0: an action's advantage is its reward less the critic's value, and no return is bootstrapped.
"""

import argparse
import time

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from vlc_agents import Policy
from vlc_env.wrappers import PerUser
from vlc_experiments import evaluate

ENV_ID = "SecureVLCFeatures-v0"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--scenario", default="paper", help="a name, or a TOML file")
    parser.add_argument("--seed", type=int, default=0, help="the training seed")
    parser.add_argument("--steps", type=int, default=6_000_000, help="users' decisions in all")
    parser.add_argument("--rooms", type=int, default=64, help="rooms played side by side")
    parser.add_argument("--rollout-slots", type=int, default=10, help="slots between updates")
    parser.add_argument("--epochs", type=int, default=1, help="passes over each rollout")
    parser.add_argument("--minibatch", type=int, default=1_000, help="decisions in one gradient step")
    parser.add_argument("--learning-rate", type=float, default=3e-3, help="the first; it falls in a line to 0")
    parser.add_argument("--clip", type=float, default=0.2, help="of the probability ratio")
    parser.add_argument("--reward-scale", type=float, default=0.1, help="keeps the critic's targets near 1")
    parser.add_argument("--episodes", type=int, default=100, help="to score on")
    parser.add_argument("--first-episode", type=int, default=500_000, help="its seed; tune on 1000000")
    return parser.parse_args()


def mlp(inputs: int, outputs: int) -> nn.Sequential:
    layers = nn.Sequential(nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, outputs))
    for parameter in layers[-1].parameters():
        parameter.data *= 0.01  # so that the first outputs are near 0
    return layers


class Agent(nn.Module):
    """A Gaussian actor and a critic, each on one user's row of features."""

    def __init__(self, features: int, choices: int) -> None:
        super().__init__()
        self.actor = mlp(features, choices)
        self.critic = mlp(features, 1)
        self.log_std = nn.Parameter(torch.zeros(choices))

    def distribution(self, rows: torch.Tensor) -> torch.distributions.Normal:
        return torch.distributions.Normal(self.actor(rows), self.log_std.exp(), validate_args=False)

    @torch.no_grad()
    def act(self, observations: np.ndarray) -> np.ndarray:
        """The most likely action for a whole room, or for each of a batch of rooms."""
        rows = torch.from_numpy(observations).reshape(-1, self.actor[0].in_features)
        return self.actor(rows).numpy().reshape(*observations.shape[:-1], -1)


def train(args: argparse.Namespace) -> Agent:
    torch.manual_seed(args.seed)
    # With SAME_STEP, a room restarts within its last step, so every step is a real transition.
    rooms = gym.make_vec(ENV_ID, args.rooms, scenario=args.scenario, autoreset_mode=gym.vector.AutoresetMode.SAME_STEP)
    envs = PerUser(rooms)
    agent = Agent(len(envs.feature_names), len(envs.choice_names))
    optimizer = torch.optim.Adam(agent.parameters(), args.learning_rate, eps=1e-5)
    observations, _ = envs.reset(seed=2**40 + args.seed * args.rooms)  # far from the seeds that are scored
    updates = max(args.steps // (envs.num_envs * args.rollout_slots), 1)
    started = time.perf_counter()
    episodes = 0  # in each room

    for update in range(updates):
        optimizer.param_groups[0]["lr"] = args.learning_rate * (1 - update / updates)
        rollout = []
        with torch.no_grad():
            for _ in range(args.rollout_slots):
                seen = torch.from_numpy(observations)
                distribution = agent.distribution(seen)
                chosen = distribution.sample()
                observations, paid, _, truncated, info = envs.step(chosen.numpy())
                rollout.append((seen, chosen, distribution.log_prob(chosen).sum(1), torch.from_numpy(paid).float()))
                episodes += truncated.any()
                if truncated.any() and episodes % 10 == 1:
                    score = info["final_info"]["guaranteed_esr_bps"].mean() / 1e6
                    print(f"{time.perf_counter() - started:3.0f} s: {score:.1f} Mbit/s while exploring", flush=True)
            rows, actions, old_log_probabilities, rewards = map(torch.cat, zip(*rollout, strict=True))
            returns = args.reward_scale * rewards
            advantages = returns - agent.critic(rows)[:, 0]
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)

        for _ in range(args.epochs):
            for batch in torch.randperm(len(rows)).split(args.minibatch):
                log_probabilities = agent.distribution(rows[batch]).log_prob(actions[batch]).sum(1)
                ratio = (log_probabilities - old_log_probabilities[batch]).exp()
                clipped = ratio.clamp(1 - args.clip, 1 + args.clip)
                policy_loss = -torch.minimum(ratio * advantages[batch], clipped * advantages[batch]).mean()
                value_loss = (agent.critic(rows[batch])[:, 0] - returns[batch]).square().mean()
                optimizer.zero_grad()
                (policy_loss + 0.5 * value_loss).backward()
                nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
                optimizer.step()
    return agent


if __name__ == "__main__":
    arguments = parse_arguments()
    torch.set_num_threads(1)  # more only slow down so small a network
    trained = Policy(train(arguments).act, ENV_ID, batched=True)
    agents = {"PPO": trained, "lyapunov": "lyapunov", "lyapunov-tuned": "lyapunov-tuned"}
    board = evaluate(agents, arguments.scenario, arguments.episodes, arguments.first_episode)
    print(board)
