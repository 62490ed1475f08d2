# Data evolution together with censoring, for recordings that will suffer faults.
format: 1
folds: 6
fixed:
  epochs: 20
  min_batches: 16
  learning_rate: 0.002

# Evolution needs an encoder's features anew at every step, so these are the encoders whose features are cheap.
backbone:
  folds: 3
  keep: 2
  margin: 0.02
  parameters:
    encoder: [log_power, waveform, eegnet]

tune:
  sampler: tpe
  trials: 18
  round: 6
  folds: [1, 3]
  parameters:
    censor: [none, adversarial, mmd]
    mode: [marginal, conditional, complementary]
    evolution:
      choose:
        none:
        langevin:
          evolution_options:
            rate: {log: [0.01, 0.5]}
            gamma: {log: [0.003, 0.5]}
            beta: [0, 0.003]
            constraint: [kl, wasserstein]
        hamiltonian:
          evolution_options:
            rate: {log: [0.01, 0.5]}
            gamma: {log: [0.003, 0.5]}
            beta: [0, 0.003]
            constraint: [kl, wasserstein]
            friction: {range: [0.2, 0.8]}

validate:
  top: 1

# A subject's validation score is half clean accuracy and half the mean over the seven corruptions at severity 3.
select:
  quantile: 0.25
  corrupted_weight: 0.5
