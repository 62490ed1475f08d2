# The sweep of Smedemark-Margulies et al., "Improving Subject Transfer in EEG Classification with Divergence Estimation":
# every config on ten splits with ten seeds. That is over 30,000 fits; --set validate.seeds=1 and --folds shrink it.
format: 1
folds: 10
fixed:
  normalize: trial
  encoder: cnn1d
  classifier_layers: 2
  nuisance: session
  epochs: 100
  batch_size: 1024
  learning_rate: 0.0001
  schedule: constant
  checkpoint: last

tune:
  sampler: grid
  folds: 1
  parameters:
    censor:
      choose:
        adversarial:
        density_ratio:
        wasserstein:
    mode: [marginal, conditional, complementary]
    projection: [false, true]
    strength: [0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 10, 20, 30, 50, 100]

validate:
  top: all
  seeds: 10
