format: 1
folds: 3
fixed:
  min_batches: 16
  learning_rate: 0.002
  encoder_options.latent: 8
  epochs: 2
backbone:
  sampler: grid
  trials: null
  round: null
  folds:
  - 3
  survive: 0.5
  margin: 0.02
  parameters:
    encoder:
      choose:
        covariance:
          encoder_options.bands:
          - 1
          - 4
          encoder_options.shrinkage:
          - 0.01
          - 0.3
        spectrum: null
  keep: 2
tune:
  sampler: tpe
  trials: 2
  round: 4
  folds:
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
    - complementary
validate:
  top: 1
  seeds: 1
  ensembles: false
select:
  quantile: 0.25
  corrupted_weight: 0.0
