"""Learnt augmentation: which augmentations a trial gets, how often and how strongly."""

from autotransfer.candidates.networks.policies.base import Policy, policies

__all__ = ["Policy", "policies"]
