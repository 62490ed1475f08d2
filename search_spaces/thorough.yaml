# The open search: more heads, every baseline, and Optuna over features, networks, their training and every censor.
# It uses the --time that it is given, and goes on when given more.
format: 3
folds: 12
fixed:
  min_batches: 16

heads:
  parameters:
    encoder:
      choose:
        covariance:
          encoder_options.bands:
            choose:
              1: {encoder_options.shrinkage: 0.05, band: [null, [4, 8], [8, 13], [13, 30]], part: [null, [0, 0.4]]}
              2: {encoder_options.shrinkage: 0.05, kernel: true}
              4: {encoder_options.shrinkage: 0.2, part: [null, [0, 0.5], [0.5, 1]]}
        spectrum:
          decoder: [exact, forest]
        power_map:
          band: [null, [8, 13]]
          part: &parts [null, [0, 0.4], [0.3, 0.7]]
        band_power:
          encoder_options.whiten: [null, 0.1]
          decoder: {choose: {exact: {kernel: [false, true]}, forest: }}
        time_domain:
          part: *parts
        waveform:
          encoder_options: {rate: [10, 20, 40], whiten: [null, 0.1]}
        xdawn:
          part: [null, [0, 0.6]]
        flicker:
        harmonics:
        combined:
          decoder: {choose: {exact: {kernel: [false, true]}, forest: }}
        ring:
          decoder: {choose: {exact: {kernel: true}, forest: }}
        channel_spectra:
          decoder: {choose: {exact: {kernel: [false, true]}, forest: }}
        quantiles:
          encoder_options.depth: [2, 4]
          decoder: {choose: {exact: {kernel: [false, true]}, forest: }}
        kernels:
          encoder_options.kernels: [20, 80]

head_tune:
  sampler: tpe
  trials: 12
  round: 4
  folds: 3
  parameters:
    mode: [marginal, conditional]
    strength: {log: [0.3, 30]}

baselines: {use: thorough, compete: true}

# Each kind of network once, with settings that usually work. Unlike errors help a stack even from well behind it.
backbone:
  folds: [1, 3]
  survive: 0.6
  keep: 4
  behind: 0.08
  parameters:
    encoder:
      choose:
        spectrum: &brief {epochs: 12, learning_rate: 0.003}
        power_map:
          <<: *brief
          encoder_options: {focus: true, noise: 1.5}
        covariance:
          <<: *brief
          encoder_options: {bands: 2, shrinkage: 0.1}
        waveform: *brief
        log_power: {epochs: 12, learning_rate: 0.005, encoder_options: {noise: 0.5}}
        ring_cnn: {epochs: 16, learning_rate: 0.005}
        eegnet: {epochs: 20, learning_rate: 0.005}
        cnn1d:
          <<: *brief
          encoder_options: {width: 16, latent: 32}

tune:
  sampler: tpe
  trials: 60                # without --time
  fills_time: true
  round: 6
  lanes: 2
  folds: [1, 3]
  survive: 0.35
  margin: 0.02
  parameters:
    censor: [none, all]
    mode: [marginal, conditional, complementary]
    learning_rate: {log: [0.001, 0.01]}
    weight_decay: {log: [0.003, 0.3]}
    batch_size: [64, 128]
    encoder:
      choose:
        spectrum: &on_features
          epochs: [8, 16]
        power_map:
          <<: *on_features
          encoder_options: {focus: true, noise: {range: [0.5, 2]}}
        covariance:
          <<: *on_features
          encoder_options: {bands: [1, 2, 4], shrinkage: {log: [0.02, 0.3]}}
        waveform: *on_features
        quantiles: *on_features
        kernels: *on_features
        log_power:
          <<: *on_features
          encoder_options.noise: {range: [0, 1]}
        ring_cnn:
          <<: *on_features
          encoder_options.noise: {range: [0.1, 0.8]}
        eegnet:
          epochs: [15, 30]
          encoder_options: {temporal_filters: [8, 16], dropout: [0.25, 0.5]}
        shallow_cnn:
          epochs: [15, 30]
        cnn1d:
          epochs: [8, 16]
          encoder_options: {width: [16, 32], latent: 32}

validate:
  top: 3

select:
  among: all
