# The protocol of Smedemark-Margulies et al., "AutoTransfer": Table II's grid on one split, then each method's best three
# with one validation and one test subject a fold.
format: 1
folds: subjects
fixed:
  normalize: trial
  encoder: eegnet
  epochs: 500
  learning_rate: 0.001
  schedule: inverse_sqrt
  checkpoint: best

tune:
  sampler: grid
  folds: 1
  parameters:
    mode: [marginal, conditional, complementary]
    censor:
      choose:
        adversarial:
          strength: &small [1, 0.3, 0.1, 0.03, 0.01]
        mige:
          strength: *small
          censor_options.score_estimator:
            choose:
              ssge:
              nu_method: &regularised
                censor_options.gamma: [0.01, 0.001, 0.0001]
                censor_options.length_scale: [median, perplexity]
              tikhonov: *regularised
              stein: *regularised
        mmd:
          strength: &large [1, 3, 10, 30, 100]
        pairwise_mmd:
          strength: *large
        began:
          censor_options.decoder: shared
          strength: *small

validate:
  top: 3
