format: 2
folds: 3
fixed:
  min_batches: 16
  learning_rate: 0.003
  epochs: 2
heads:
  parameters:
    encoder:
      choose:
        covariance:
          encoder_options.bands:
            choose:
              '1':
                encoder_options.shrinkage: 0.05
              '4':
                encoder_options.shrinkage: 0.2
        spectrum: null
        power_map: null
        band_power:
          encoder_options.whiten:
          - null
          - 0.1
        time_domain: null
        waveform:
          encoder_options:
            rate: 20
            whiten:
            - null
            - 0.1
        xdawn: null
        flicker: null
        combined:
          kernel: true
head_tune:
  sampler: tpe
  trials: 6
  round: 3
  folds:
  - 2
  survive: 0.5
  margin: 0.05
  parameters:
    mode:
    - marginal
    - conditional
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
  - 3
  survive: 0.5
  margin: 0.05
  parameters:
    encoder:
      choose:
        spectrum: null
        power_map:
          encoder_options.focus: true
          encoder_options.noise: 1.5
        covariance:
          encoder_options.bands: 2
          encoder_options.shrinkage: 0.1
        waveform: null
        log_power:
          learning_rate: 0.005
          encoder_options.noise: 0.5
  keep: 2
  behind: 0.04
tune:
  sampler: tpe
  trials: 3
  round: 8
  folds:
  - 1
  - 2
  survive: 0.35
  margin: 0.0
  parameters:
    censor: all
    mode:
    - marginal
    - conditional
    - complementary
validate:
  top: 1
  seeds: 1
  ensembles: false
select:
  measure: balanced_accuracy
  quantile: 0.25
  corrupted_weight: 0.0
