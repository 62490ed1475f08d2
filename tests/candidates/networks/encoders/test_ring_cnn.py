"""The armband network does not care how the band is turned."""

import numpy as np

from autotransfer import CensoredClassifier

# Which electrodes are active, from the first active one on.
GESTURES = np.array([[1, 1, 0, 0, 0, 0, 0, 0], [1, 0, 1, 0, 0, 0, 0, 0], [1, 0, 0, 0, 1, 0, 0, 0]])


def test_gestures_that_were_learnt_at_one_turn_are_known_at_every_other():
    rng, y = np.random.default_rng(0), np.tile(range(3), 120)
    X = rng.normal(size=(len(y), 8, 52)) * (1 + 3 * GESTURES[y, :, None])
    classifier = CensoredClassifier("ring_cnn", epochs=15, learning_rate=0.005, sfreq=200, random_state=0)
    classifier.fit(X[:300], y[:300], groups=np.arange(300) // 75)
    unturned = classifier.predict_proba(X[300:])
    assert (unturned.argmax(1) == y[300:]).mean() > 0.9
    for step in range(1, 8):
        np.testing.assert_allclose(classifier.predict_proba(np.roll(X[300:], step, 1)), unturned, atol=1e-4)
