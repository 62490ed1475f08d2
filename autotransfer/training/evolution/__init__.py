from typing import Any

from autotransfer.registry import Registry

evolutions: Registry[Any] = Registry("evolution", "autotransfer.training.evolution")
