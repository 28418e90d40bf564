"""A frozen dataclass that is quick to define.

`dataclass(frozen=True)` compiles six methods for each class, which for a hundred classes took a tenth of the command's
time on a photograph. Here only `__init__` is compiled, the others are shared, and mypy refuses assignments.
"""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

Class = TypeVar("Class", bound=type)


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def immutable(cls: Class) -> Class:
    for name, method in (("__eq__", _equal), ("__hash__", _hash), ("__repr__", _text)):
        if name not in vars(cls):
            setattr(cls, name, method)
    # Without a docstring, `dataclass` would inspect the signature to make one.
    cls.__doc__ = cls.__doc__ or cls.__name__
    dataclass(cls, eq=False, repr=False)
    return cls


def _values(instance: Any) -> tuple[Any, ...]:
    return tuple(getattr(instance, each.name) for each in fields(instance) if each.compare)


def _equal(instance: Any, other: Any) -> Any:
    return _values(instance) == _values(other) if type(instance) is type(other) else NotImplemented


def _hash(instance: Any) -> int:
    return hash(_values(instance))


def _text(instance: Any) -> str:
    shown = (f"{each.name}={getattr(instance, each.name)!r}" for each in fields(instance) if each.repr)
    return f"{type(instance).__name__}({', '.join(shown)})"
