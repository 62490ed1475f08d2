"""The scikit-learn classes."""

from autotransfer.estimators.censored import CensoredClassifier
from autotransfer.estimators.searches import AutoTransferClassifier, AutoTransferRegressor

__all__ = ["AutoTransferClassifier", "AutoTransferRegressor", "CensoredClassifier"]
