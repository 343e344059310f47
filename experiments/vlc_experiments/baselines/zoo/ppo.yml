# The recipes baseline-ppo, baseline-ppo-schedule and baseline-delay-ppo.
SecureVLC-v0: &ppo
  policy: MlpPolicy
  policy_kwargs: "dict(net_arch=[64, 64], log_std_init=-0.693)"
  n_timesteps: 1536000
  n_envs: 32
  env_kwargs: {reward: dpp}
  env_wrapper:
    - vlc_experiments.baselines.zoo.ScaleReward: {scale: 0.05}
  normalize: true
  gamma: 0.0
  learning_rate: lin_0.0027
  n_steps: 150
  batch_size: 480
  n_epochs: 4
  gae_lambda: 0.8

SecureVLCSchedule-v0:
  <<: *ppo
  n_timesteps: 1920000
  gamma: 0.5
  learning_rate: lin_0.00115

SecureVLCFeatures-v0:
  policy: MlpPolicy
  policy_kwargs: "dict(net_arch=[64, 64], activation_fn=nn.ReLU, log_std_init=-0.117)"
  n_timesteps: 3600000
  n_envs: 16  # rooms
  env_kwargs: {reward: shaped}
  vec_env_wrapper:
    - vlc_env.sb3.PerUserVecEnv
    - vlc_experiments.baselines.zoo.VecScaleReward: {scale: 0.29}
  gamma: 0.0
  learning_rate: lin_0.001
  n_steps: 25
  batch_size: 1000
  n_epochs: 3
  gae_lambda: 0.8
