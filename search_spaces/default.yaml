# One space for all data: choose backbones without censoring, explore every censor on them, and let ensembles compete.
format: 1
folds: 12
fixed:
  epochs: 20
  min_batches: 16
  learning_rate: 0.002

backbone:
  folds: [3, 6]
  survive: 0.35
  keep: 5
  margin: 0.05
  parameters:
    encoder:
      choose:
        covariance:
          encoder_options: {bands: [1, 2, 4], shrinkage: [0.01, 0.3], noise: [0.5, 2]}
        spectrum:
          encoder_options: {flatten: [true, false], noise: [0.5, 1.5]}
        power_map:
          encoder_options: {focus: [true, false], noise: [1.5, 3]}
        waveform:
          encoder_options: {noise: [0.3, 1, 3]}
        log_power:
          band: [null, [8, 30]]
          learning_rate: 0.005
          encoder_options: {noise: 0.5}
        eegnet:
          normalize:
            choose:
              global: {augment.amplitude_scale: [0, 0.5]}
              trial:
          learning_rate: 0.005

tune:
  sampler: tpe
  trials: 32
  round: 8
  folds: [2, 4]
  parameters:
    censor: all
    mode: [marginal, conditional, complementary]

validate:
  top: 1
  ensembles: true
