format: 1
folds: 3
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
validate:
  ensembles: true
