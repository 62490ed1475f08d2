"""Named components. Registering one is all it takes to have it searched, tested and listed."""

import importlib
import importlib.util
import pkgutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Generic, TypeVar

from autotransfer.errors import InputError, nearest

T = TypeVar("T")
C = TypeVar("C", bound=type)


class Registry(Generic[T]):
    """Classes of one `kind` by name. Every module of `packages` is imported on first use, so none needs listing."""

    def __init__(self, kind: str, *packages: str) -> None:
        self.kind = kind
        self._packages = packages
        self._classes: dict[str, type[T]] = {}
        self._discovered = False

    def register(self, name: str) -> Callable[[C], C]:
        """Make a decorator that enrols a class under `name`. A built-in class cannot be replaced."""

        def enrol(component: C) -> C:
            if not self.is_built_in(component) and name in self and self.is_built_in(self[name]):
                raise InputError(f"'{name}' is a built-in {self.kind}. Register yours under another name.")
            self._classes[name] = component
            return component

        return enrol

    def external(self) -> dict[str, type[T]]:
        """What was registered from outside the package, which a worker cannot import for itself."""
        return {name: self[name] for name in self if not self.is_built_in(self[name])}

    def __getitem__(self, name: str) -> type[T]:
        if name not in self:
            raise InputError(f"Unknown {self.kind} '{name}'. {nearest(name, self)}")
        return self._classes[name]

    def __iter__(self) -> Iterator[str]:
        if not self._discovered:
            for package in self._packages:
                for module in pkgutil.iter_modules(getattr(importlib.import_module(package), "__path__", [])):
                    importlib.import_module(f"{package}.{module.name}")
            self._discovered = True
        return iter(sorted(self._classes))

    def is_built_in(self, component: type) -> bool:
        return any(f"{component.__module__}.".startswith(f"{package}.") for package in self._packages)


def load_plugin(path: Path) -> None:
    """Run a Python file for the components that it registers."""
    spec = importlib.util.spec_from_file_location(f"autotransfer_plugin_{path.stem}".replace(".", "_"), path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(
            f"The plugin {path} is not a Python file. Name a .py file that registers a candidate, a censor, an "
            "encoder, a reader or an adapter."
        )
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
