"""What every encoder offers."""

from collections.abc import Callable
from typing import Any, ClassVar

from torch import Tensor, nn

from autotransfer import options
from autotransfer.registry import C, Registry
from autotransfer.trials.trials import Signal as Signal


class Encoder(nn.Module):
    """Maps scaled trials to latents in two parts: `features`, which is fixed, and `forward`, which is learnt.

    A subclass sets `latent` and defines `forward`. The rest is optional.

    Parameters
    ----------
    signal : Signal
        The ``channels``, ``samples``, ``sfreq`` (Hz) and ``band`` of a trial, kept as ``self.signal``. Whatever lies
        outside the band is removed before the encoder sees a trial.
    options : Options
        The config's ``encoder_options``, checked against the nested class ``Options``, and kept as ``self.options``.

    Attributes
    ----------
    latent : int
        The width of what `forward` returns.

    Examples
    --------
    >>> import torch
    >>> from autotransfer import CensoredClassifier, Encoder, register_encoder, simulate
    >>> @register_encoder("power")
    ... class Power(Encoder):
    ...     def __init__(self, signal, options):
    ...         super().__init__(signal, options)
    ...         self.latent = 4
    ...         self.dense = torch.nn.Linear(signal.channels, self.latent)
    ...
    ...     def features(self, x):
    ...         return x.var(-1).log()
    ...
    ...     def rescale(self, features, gain):
    ...         return features + 2 * gain.log()
    ...
    ...     def forward(self, features):
    ...         return self.dense(self.feature_vector(features))
    >>> model = CensoredClassifier("power", epochs=2).fit(simulate(subjects=3)).model_
    >>> encoder, x = model.networks[0].encoder, torch.randn(10, 8, 128)
    """

    class Options(options.Options):
        """The encoder's options. A subclass declares each as a pydantic field with a default."""

    latent: int
    uses_labels: ClassVar[bool] = False
    """Whether `fit_features` is defined."""

    def __init__(self, signal: Signal, options: Any) -> None:
        super().__init__()
        self.signal = signal
        self.options = options

    def features(self, x: Tensor) -> Tensor:
        """Transform trials without learnt weights, differentiably, and each on its own. By default, leave them alone.

        A worker computes this once, on the signal in its own units, and reuses it for every fit with the same
        `feature_key`.

        Parameters
        ----------
        x : Tensor of shape (trials, channels, samples)
            The trials.

        Returns
        -------
        Tensor of shape (trials, ...)
            Their features.

        Examples
        --------
        >>> encoder.features(x).shape
        torch.Size([10, 8])
        """
        return x

    def shared_features(self, x: Tensor, known: dict[object, Tensor]) -> Tensor:
        """Give `features`, computed once for all the encoders of a stack. A subclass seldom needs to override it.

        Parameters
        ----------
        x : Tensor of shape (trials, channels, samples)
            The trials.
        known : dict
            The features that have been computed of this same `x`. New ones are added to it.

        Returns
        -------
        Tensor of shape (trials, ...)
            The same as ``features(x)``.

        Examples
        --------
        >>> known = {}
        >>> encoder.shared_features(x, known) is encoder.shared_features(x, known)
        True
        """
        key = type(self), repr(self.feature_key())
        if key not in known:
            known[key] = self._new_features(x, known)
        return known[key]

    def _new_features(self, x: Tensor, known: dict[object, Tensor]) -> Tensor:
        """`features`, for `shared_features`. An override may take steps on the way from `known`, and add to it."""
        return self.features(x)

    def feature_key(self) -> object:
        """Name the options that `features` depends on, so that fits which differ in others share its result.

        Returns
        -------
        hashable
            By default, all the options.

        Examples
        --------
        >>> encoder.feature_key() == encoder.options
        True
        """
        return self.options

    def rescale(self, features: Tensor, gain: Tensor) -> Tensor:
        """Give the features that a scaled signal would have. Features that are not linear in it override this.

        Parameters
        ----------
        features : Tensor of shape (trials, ...)
            What ``features(x)`` returned.
        gain : Tensor
            A positive scalar.

        Returns
        -------
        Tensor of shape (trials, ...)
            The same as ``features(gain * x)``.

        Examples
        --------
        >>> torch.allclose(encoder.rescale(encoder.features(x), torch.tensor(3.0)), encoder.features(3 * x))
        True
        """
        return features * gain

    def fit_features(self, features: Tensor, label: Tensor) -> None:
        """Set in closed form what `feature_vector` needs, such as spatial filters. It is called if `uses_labels`.

        Parameters
        ----------
        features : Tensor of shape (trials, ...)
            Those of training trials.
        label : Tensor of shape (trials,)
            Their class indices.

        Examples
        --------
        >>> class Contrast(Power):
        ...     uses_labels = True
        ...
        ...     def __init__(self, signal, options):
        ...         super().__init__(signal, options)
        ...         self.register_buffer("weight", torch.ones(signal.channels))  # a buffer is saved with the model
        ...
        ...     def fit_features(self, features, label):
        ...         self.weight.copy_(features[label == 1].mean(0) - features[label == 0].mean(0))
        ...
        ...     def feature_vector(self, features):
        ...         return features * self.weight
        >>> Contrast(encoder.signal, encoder.options).fit_features(encoder.features(x), torch.arange(10) % 2)
        """

    def feature_vector(self, features: Tensor) -> Tensor:
        """Give the values that an exact head classifies. By default, the features in one row a trial.

        Parameters
        ----------
        features : Tensor of shape (trials, ...)
            What `features` returned, rescaled.

        Returns
        -------
        Tensor of shape (trials, values)
            One row a trial.

        Examples
        --------
        >>> encoder.feature_vector(encoder.features(x)).shape
        torch.Size([10, 8])
        """
        return features.flatten(1)

    def calibrate(self, features: Tensor) -> None:
        """Set statistics or starting weights. It is called once before training.

        Parameters
        ----------
        features : Tensor of shape (trials, ...)
            Those of training trials.

        Examples
        --------
        >>> class Centred(Power):
        ...     def calibrate(self, features):
        ...         self.dense.bias.data = -self.dense.weight.data @ features.mean(0)
        >>> centred = Centred(encoder.signal, encoder.options)
        >>> centred.calibrate(encoder.features(x))
        >>> centred(encoder.features(x)).mean(0).abs().max().item() < 1e-5
        True
        """

    def constrain(self) -> None:
        """Project the weights back onto a constraint. It is called after every step of the optimiser.

        Examples
        --------
        >>> class Bounded(Power):
        ...     def constrain(self):
        ...         self.dense.weight.data.clamp_(-0.1, 0.1)
        >>> Bounded(encoder.signal, encoder.options).constrain()
        """

    def forward(self, features: Tensor) -> Tensor:
        """Compute the latent.

        Parameters
        ----------
        features : Tensor of shape (trials, ...)
            What `features` returned, rescaled. By default that is the scaled signal, (trials, channels, samples).

        Returns
        -------
        Tensor of shape (trials, latent)
            What the classifier reads and the censor penalises.

        Examples
        --------
        >>> encoder(encoder.features(x)).shape
        torch.Size([10, 4])
        """
        raise NotImplementedError


encoders: Registry[Encoder] = Registry("encoder", "autotransfer.features", "autotransfer.candidates.networks.encoders")


def register_encoder(name: str) -> Callable[[C], C]:
    """Register an `Encoder`, so that a config can name it. Register it again before you load its model.

    Parameters
    ----------
    name : str
        What the key ``encoder`` calls it. It must differ from the built-in names.

    Returns
    -------
    callable
        A decorator for the class.

    Examples
    --------
    >>> import torch
    >>> from autotransfer import CensoredClassifier, Encoder, register_encoder, simulate
    >>> @register_encoder("dense")
    ... class Dense(Encoder):
    ...     def __init__(self, signal, options):
    ...         super().__init__(signal, options)
    ...         self.latent = 16
    ...         self.dense = torch.nn.Linear(signal.channels * signal.samples, self.latent)
    ...
    ...     def forward(self, features):
    ...         return self.dense(features.flatten(1))
    >>> trials = simulate(subjects=3)
    >>> CensoredClassifier("dense", epochs=2).fit(trials).transform(trials.X).shape
    (180, 16)
    """
    return encoders.register(name)
