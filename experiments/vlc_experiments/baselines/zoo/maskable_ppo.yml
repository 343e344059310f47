# The recipe baseline-maskable-ppo.
SecureVLCPick-v0:
  policy: MlpPolicy
  policy_kwargs: "dict(net_arch=[64, 64])"
  n_timesteps: 1152000
  n_envs: 32
  env_kwargs: {reward: dpp}
  env_wrapper:
    - vlc_experiments.baselines.zoo.ScaleReward: {scale: 0.05}
  normalize: false
  gamma: 0.99
  learning_rate: lin_0.0026
  n_steps: 150
  batch_size: 480
  n_epochs: 4
  gae_lambda: 0.8
