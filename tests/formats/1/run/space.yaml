format: 1
folds: 3
fixed:
  epochs: 3
  batch_size: 32
  learning_rate: 0.01
  encoder_options.latent: 8
backbone:
  sampler: grid
  trials: null
  round: null
  folds:
  - 1
  - 2
  survive: 0.5
  margin: 1.0
  parameters:
    encoder:
    - covariance
    - spectrum
  keep: 2
tune:
  sampler: tpe
  trials: 2
  round: 2
  folds:
  - 1
  - 2
  survive: 0.5
  margin: 0.05
  parameters:
    censor:
    - adversarial
    - mmd
    mode:
    - marginal
    - conditional
validate:
  top: 1
  seeds: 1
  ensembles: true
select:
  quantile: 0.25
  corrupted_weight: 0.0
