"""A small space with every stage that a search from exact heads has."""

STACKED = {
    "format": 2,
    "folds": 3,
    "fixed": {"epochs": 3, "batch_size": 32, "learning_rate": 0.01, "encoder_options": {"latent": 8}},
    "heads": {"parameters": {"encoder": ["covariance", "band_power"]}},
    "head_tune": {
        "sampler": "tpe",
        "trials": 2,
        "round": 2,
        "folds": 2,
        "parameters": {"mode": ["marginal", "conditional"], "strength": {"log": [0.3, 30]}},
    },
    "backbone": {"folds": [1, 2], "keep": 1, "margin": 1, "behind": 1, "parameters": {"encoder": ["spectrum"]}},
    "tune": {"sampler": "tpe", "trials": 2, "round": 2, "folds": [1, 2], "parameters": {"censor": ["mmd"]}},
}
