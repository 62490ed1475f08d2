format: 2
folds: 3
heads:
  parameters:
    encoder:
      choose:
        covariance:
          encoder_options.bands: 1
        time_domain: null
head_tune:
  sampler: tpe
  trials: 2
  folds: 2
  parameters:
    strength:
      log:
      - 0.3
      - 30
fixed:
  epochs: 3
  batch_size: 32
  learning_rate: 0.01
  encoder_options:
    latent: 8
backbone:
  folds:
  - 1
  - 2
  keep: 2
  margin: 1
  parameters:
    encoder:
    - covariance
    - spectrum
  behind: 1
tune:
  sampler: tpe
  trials: 2
  round: 2
  folds:
  - 1
  - 2
  parameters:
    censor:
    - adversarial
    - mmd
    mode:
    - marginal
    - conditional
