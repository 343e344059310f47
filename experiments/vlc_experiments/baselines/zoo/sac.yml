# The recipes baseline-sac and baseline-features-sac.
SecureVLC-v0:
  policy: MlpPolicy
  policy_kwargs: "dict(net_arch=[64, 64])"
  n_timesteps: 336000
  n_envs: 32
  env_kwargs: {reward: dpp}
  env_wrapper:
    - vlc_experiments.baselines.zoo.ScaleReward: {scale: 0.05}
  normalize: true
  gamma: 0.9
  learning_rate: lin_0.003
  batch_size: 128
  buffer_size: 100000
  learning_starts: 5000
  ent_coef: 0.005

SecureVLCFeatures-v0:
  policy: MlpPolicy
  policy_kwargs: "dict(net_arch=[64, 64], activation_fn=nn.ReLU)"
  n_timesteps: 480000
  n_envs: 4  # rooms
  env_kwargs: {reward: shaped}
  vec_env_wrapper:
    - vlc_env.sb3.PerUserVecEnv
    - vlc_experiments.baselines.zoo.VecScaleReward: {scale: 0.031}
  gamma: 0.0
  learning_rate: lin_0.0011
  batch_size: 256
  buffer_size: 100000
  learning_starts: 5000
  ent_coef: 0.0041
