# One space for all data: the stack of exact heads, the networks that come close to it, and every censor.
format: 3
folds: 12
fixed:
  epochs: 12
  min_batches: 16
  learning_rate: 0.003

heads:
  parameters:
    encoder:
      choose:
        covariance:
          encoder_options.bands:
            choose:
              1: {encoder_options.shrinkage: 0.05, part: [null, [0, 0.4]]}
              4: {encoder_options.shrinkage: 0.2}
        spectrum:
        power_map:
          part: [null, [0, 0.4]]
        band_power:
          encoder_options.whiten: [null, 0.1]
        time_domain:
        waveform:
          encoder_options: {rate: 20, whiten: [null, 0.1]}
        xdawn:
        flicker:
        harmonics:
        combined:
          kernel: true
        ring:
          kernel: true
        channel_spectra:
          kernel: true
        quantiles:
          decoder: {choose: {exact: {kernel: [false, true]}, forest: }}
        kernels:

head_tune:
  sampler: tpe
  trials: 6
  shortcut_trials: 12
  round: 3
  folds: 2
  parameters:
    mode: [marginal, conditional]
    strength: {log: [0.3, 30]}

baselines: {use: all, compete: true}

backbone:
  folds: [1, 3]
  keep: 2
  behind: 0.04
  parameters:
    encoder:
      choose:
        spectrum:
        power_map:
          encoder_options: {focus: true, noise: 1.5}
        covariance:
          encoder_options: {bands: 2, shrinkage: 0.1}
        waveform:
        log_power:
          learning_rate: 0.005
          encoder_options: {noise: 0.5}
        ring_cnn:
          learning_rate: 0.005

tune:
  sampler: tpe
  trials: 10
  shortcut_trials: 20
  round: 8
  folds: [1, 2]
  survive: 0.35
  margin: 0
  parameters:
    censor: all
    mode: [marginal, conditional, complementary]

validate:
  most: 1

# The lower quartile of a few dozen people would now and then pick a candidate that is clearly worse in the mean.
select:
  margin: 0.02
