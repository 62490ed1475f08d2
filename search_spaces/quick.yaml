# A first look in a minute or two: the cheap encoders, and two censors in all three modes.
format: 3
folds: 6
fixed:
  epochs: 20
  min_batches: 16
  learning_rate: 0.002

baselines: {use: cheap, compete: true}

backbone:
  folds: 3
  keep: 2
  margin: 0.02
  parameters:
    encoder:
      choose:
        covariance:
          encoder_options: {bands: [1, 4], shrinkage: [0.01, 0.3]}
        spectrum:
        power_map:
        waveform:

tune:
  sampler: tpe
  trials: 8
  round: 4
  folds: 2
  parameters:
    censor: [adversarial, mmd]
    mode: [marginal, conditional, complementary]
