# The recipes baseline-td3 and baseline-features-td3.
SecureVLC-v0:
  policy: MlpPolicy
  policy_kwargs: "dict(net_arch=[64, 64])"
  n_timesteps: 432000
  n_envs: 32
  env_kwargs: {reward: esr, guarantee_weight: 1000}
  env_wrapper:
    - vlc_experiments.baselines.zoo.ScaleReward: {scale: 0.05}
  normalize: true
  gamma: 0.9
  learning_rate: lin_0.000134
  batch_size: 128
  buffer_size: 100000
  learning_starts: 5000
  noise_type: normal
  noise_std: 0.2

SecureVLCFeatures-v0:
  policy: MlpPolicy
  policy_kwargs: "dict(net_arch=[64, 64], activation_fn=nn.ReLU)"
  n_timesteps: 600000
  n_envs: 4  # rooms
  env_kwargs: {reward: shaped}
  vec_env_wrapper:
    - vlc_env.sb3.PerUserVecEnv
    - vlc_experiments.baselines.zoo.VecScaleReward: {scale: 0.01}
  gamma: 0.0
  learning_rate: lin_0.00065
  batch_size: 256
  buffer_size: 100000
  learning_starts: 5000
  noise_type: normal
  noise_std: 0.93
