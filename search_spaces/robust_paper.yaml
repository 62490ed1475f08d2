# The protocol of Duan et al., "Distributionally Robust Cross Subject EEG Decoding": twelve ways of training on seven
# shares of the data, leaving one subject out, with ten seeds. That is 840 fits a subject; --set validate.seeds=1 and
# --folds shrink it.
format: 1
folds: subjects
fixed:
  normalize: trial
  encoder: shallow_cnn
  epochs: 100
  checkpoint: last

tune:
  sampler: grid
  folds: 1
  parameters:
    train_fraction: [1, 0.5, 0.25, 0.125, 0.0625, 0.03125, 0.015625]
    evolution:
      choose:
        none:
          policy:
            choose:
              none:
                augment: [{}, {fourier_surrogate: 1}, {band_stop: 0.5}, {frequency_shift: 0.5}]
              dada:
              cadda:
        # The paper's γ, α and β for each of its three data sets.
        langevin: &published
          evolution_options.gamma:
            choose:
              0.3:
                evolution_options: {rate: 0.05, beta: 0.003}
              0.5:
                evolution_options: {rate: 0.01, beta: [0.001, 0.005]}
        hamiltonian: *published

validate:
  top: all
  seeds: 10
