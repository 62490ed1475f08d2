"""Validated, frozen settings whose errors read as sentences."""

from collections.abc import Mapping
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from autotransfer.errors import InputError, nearest


class Options(BaseModel):
    """Base of every group of settings: unknown keys and non-finite numbers are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def parse(cls, values: Mapping[str, Any], where: str = "") -> Self:
        """Validate `values`, or raise an InputError that starts with `where` and offers the nearest valid name."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problems = dict.fromkeys(_explain(cls, problem) for problem in error.errors())
            raise InputError(_located(where, " ".join(list(problems)[:5]))) from None


def _explain(model: type[BaseModel], problem: ErrorDetails) -> str:
    path = ".".join(map(str, problem["loc"]))
    if problem["type"] == "extra_forbidden":
        return f"Unknown key '{path}'. {nearest(problem['loc'][-1], _keys_beside(model, problem['loc']))}"
    if problem["type"] == "missing":
        return f"'{path}' is missing."
    if problem["type"] == "value_error":
        return _located(path, str(problem["ctx"]["error"]))
    found = f"{problem['input']!r:.60}"
    return f"{path or 'The content'} is {found}; {problem['msg'].replace('Input should', 'it should')}."


def _keys_beside(model: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    if len(location) > 1 and location[0] in fields:
        annotation = fields[str(location[0])].annotation
        for kind in (annotation, *get_args(annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                return _keys_beside(kind, location[1:])
    return list(fields)


def _located(where: str, problem: str) -> str:
    return f"{where}: {problem}" if where else problem
