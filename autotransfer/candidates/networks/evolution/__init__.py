"""Distributionally robust training (Duan et al.): each batch is also learnt as it evolves towards a higher loss."""

from autotransfer.candidates.networks.evolution.base import Evolution, evolutions

__all__ = ["Evolution", "evolutions"]
