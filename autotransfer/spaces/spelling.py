"""Keys and names in any letter case, as in `Encoder: EEGNet`, brought to their own spelling."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, get_args

from pydantic import BaseModel

from autotransfer.candidates.base import recipes
from autotransfer.candidates.networks.augmentations import AUGMENTATIONS
from autotransfer.candidates.networks.config import Config
from autotransfer.errors import InputError
from autotransfer.spaces.parameters import CASES, SCALES


class Spelling:
    """Knows the keys of `settings`, of a config and of every component. Other text stays as typed."""

    def __init__(self, settings: type[BaseModel], where: str) -> None:
        self._where = where
        self._names: dict[str, set[str]] = defaultdict(set, {key: set() for key in (*SCALES, CASES, *AUGMENTATIONS)})
        self._learn(settings)
        for name in recipes:
            self._learn(recipes[name])
        for kind, registry in Config.components.items():
            self._names[kind] |= {*registry, "none", "all"}
            for name in registry:
                self._learn(registry[name].Options)

    def correct(self, content: Any, key: str = "") -> Any:
        """`key` is the one that `content` stands under."""
        if isinstance(content, list):
            return [self.correct(item, key) for item in content]
        if not isinstance(content, Mapping):
            return _known(content, self._names.get(key, ()))
        corrected = {}
        for typed, value in content.items():
            name = ".".join(_known(part, self._names) for part in str(typed).split("."))
            if name == CASES and isinstance(value, Mapping):
                cases = {self.correct(case, key): self.correct(rest) for case, rest in value.items()}
                corrected[name] = self._whole(cases, value)
            else:
                corrected[name] = self.correct(value, name.rpartition(".")[2])
        return self._whole(corrected, content)

    def _whole(self, corrected: dict[Any, Any], typed: Mapping[Any, Any]) -> Any:
        if len(corrected) < len(typed):
            keys = ", ".join(map(str, typed))
            raise InputError(f"{self._where}: two of the keys {keys} differ only in letter case. Remove one of them.")
        return corrected

    def _learn(self, model: type[BaseModel]) -> None:
        for name, field in model.model_fields.items():
            self._learn_type(field.alias or name, field.annotation)

    def _learn_type(self, key: str, annotation: Any) -> None:
        names = self._names[key]
        if isinstance(annotation, str):
            names.add(annotation)
        elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
            self._learn(annotation)
        for part in get_args(annotation):
            self._learn_type(key, part)


def _known(word: Any, names: Iterable[str]) -> Any:
    if not isinstance(word, str) or word in names:
        return word
    return next((name for name in sorted(names) if name.lower() == word.lower()), word)
