format: 3
folds: 3
fixed:
  epochs: 2
  encoder: spectrum
  encoder_options.latent: 4
heads:
  parameters:
    encoder:
    - band_power
    - quantiles
head_tune: null
baselines:
  use: cheap
  compete: true
backbone: null
tune:
  sampler: tpe
  trials: 2
  shortcut_trials: null
  fills_time: false
  round: 2
  lanes: 1
  folds:
  - 1
  survive: 0.5
  margin: 0.05
  parameters:
    censor:
    - mmd
validate:
  top: 1
  most: 1
  seeds: 1
  ensembles: false
select:
  measure: balanced_accuracy
  among: null
  quantile: 0.25
  margin: null
  corrupted_weight: 0.0
