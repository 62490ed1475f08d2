format: 2
folds: 3
fixed:
  epochs: 3
  batch_size: 32
  learning_rate: 0.01
  encoder_options.latent: 8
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
  round: null
  folds:
  - 2
  survive: 0.5
  margin: 0.05
  parameters:
    strength:
      log:
      - 0.3
      - 30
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
  behind: 1.0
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
  ensembles: false
select:
  quantile: 0.25
  corrupted_weight: 0.0
