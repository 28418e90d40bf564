"""A `cached_property` without a lock.

In Python 3.11, `functools.cached_property` holds one lock for all instances while it computes. A child that is forked
meanwhile inherits the lock taken, and hangs when it uses the property.
"""

from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast

Value = TypeVar("Value")


class cached_property(Generic[Value]):
    """Threads that ask at the same time may each compute the value."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute = compute

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return cast(Value, self)
        # The instance's own attribute hides this descriptor from now on.
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value
