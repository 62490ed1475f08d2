# Seconds, not minutes: every paradigm's features under an exact head, and the stack of those heads.
format: 3
folds: 8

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
          kernel: [false, true]

head_tune:
  sampler: tpe
  trials: 6
  round: 3
  folds: 2
  parameters:
    mode: [marginal, conditional]
    strength: {log: [0.3, 30]}

baselines: {use: cheap, compete: true}

# The lower quartile of a few dozen people would now and then pick a candidate that is clearly worse in the mean.
select:
  margin: 0.02
