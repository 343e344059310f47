# The recipe baseline-sac.
SecureVLC-v0:
  policy: MlpPolicy
  policy_kwargs: "dict(net_arch=[64, 64])"
  n_timesteps: 336000
  n_envs: 32
  env_kwargs: {reward: dpp, guarantee_weight: 1000}
  env_wrapper:
    - vlc_experiments.baselines.zoo.ScaleReward: {scale: 0.05}
  normalize: true
  gamma: 0.9
  learning_rate: lin_0.003
  batch_size: 128
  buffer_size: 100000
  learning_starts: 5000
  ent_coef: 0.005
