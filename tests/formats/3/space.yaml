format: 3
folds: 3
fixed:
  epochs: 2
  encoder: spectrum
  encoder_options:
    latent: 4
heads:
  parameters:
    encoder:
    - band_power
    - quantiles
baselines:
  use: cheap
  compete: true
tune:
  sampler: tpe
  trials: 2
  round: 2
  parameters:
    censor:
    - mmd
validate:
  most: 1
