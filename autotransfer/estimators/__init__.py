"""The scikit-learn classes. Pickles of earlier releases name them in this module."""

from autotransfer.estimators.censored import CensoredClassifier
from autotransfer.estimators.searches import AutoTransferClassifier, AutoTransferRegressor

__all__ = ["AutoTransferClassifier", "AutoTransferRegressor", "CensoredClassifier"]
