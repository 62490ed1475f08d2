"""The scikit-learn classes. Pickles of earlier releases name them in this module."""

from autotransfer.estimators.classifiers import AutoTransferClassifier, CensoredClassifier

__all__ = ["AutoTransferClassifier", "CensoredClassifier"]
