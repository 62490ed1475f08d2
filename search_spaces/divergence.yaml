# The sweep of Smedemark-Margulies et al., "Improving Subject Transfer in EEG Classification with Divergence Estimation":
# every config on ten splits with ten seeds. That is over 60,000 fits; --set validate.seeds=1 and --folds shrink it.
format: 1
folds: 10
fixed:
  normalize: trial
  encoder: cnn1d
  classifier_layers: 3
  nuisance: auto  # subject × session, or the subject where the data name no sessions
  class_ratio: 10
  batch_size: 1024
  learning_rate: 0.0001
  schedule: constant

# Without a censor, at each of the paper's two points of evaluation.
backbone:
  keep: 2
  margin: 1
  parameters:
    checkpoint: &checkpoints
      choose:
        last: {epochs: 100}
        best_accuracy: {epochs: 30}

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
    checkpoint: *checkpoints
    projection: [false, true]
    strength: [0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 10, 20, 30, 50, 100]

validate:
  top: all
  seeds: 10
