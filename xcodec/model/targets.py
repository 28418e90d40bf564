"""The targets that a caller gives, as plain numbers. Needs no numpy, so the command can check them at once."""

import math
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, TypeAlias

from xcodec.errors import OptionError
from xcodec.runtime.immutable import immutable

# A number, a percentage such as "1%", or a mapping from names to those. The name "*" stands for all that has none.
Asked: TypeAlias = float | str | Mapping[Any, float | str] | None
UNNAMED = "*"
# Even 32-bit integers are exact a little above this.
HIGHEST_PSNR = 200


@immutable
class Kind:
    """An option takes a number up to `most`, which may be `in_units` of the samples, and with `percent` a share."""

    title: str
    takes: str
    most: float = math.inf
    percent: bool = False
    in_units: bool = False


KINDS = {
    "psnr": Kind("the PSNR target", f"above 0 and at most {HIGHEST_PSNR} dB", HIGHEST_PSNR),
    "max_error": Kind(
        "the error bound", "a finite number of at least 0, or 0% to 100% of the range", percent=True, in_units=True
    ),
    "rel_error": Kind("the relative error", "a share of the range, from 0 to 1", 1),
    "pointwise_error": Kind(
        "the pointwise error", "from 0% to 100%, or a share below 1", math.nextafter(1, 0), percent=True
    ),
    "pointwise_floor": Kind("the pointwise floor", "a finite number of at least 0", in_units=True),
    "mean_error": Kind(
        "the mean error", "a finite number of at least 0, or from 0% to 100%", percent=True, in_units=True
    ),
}


@immutable
class Target:
    """One option's value, `asked` for the variable or band of this `name`."""

    option: str
    asked: float | str
    name: str = UNNAMED

    @property
    def value(self) -> float:
        """With a percentage as a share of 1."""
        return float(self.asked.removesuffix("%")) / 100 if isinstance(self.asked, str) else self.asked

    @property
    def in_units(self) -> bool:
        return self.option in KINDS and KINDS[self.option].in_units and not isinstance(self.asked, str)


def parse(given: Mapping[str, Asked]) -> tuple[Target, ...]:
    """From the options' names and values."""
    targets = tuple(target for option, asked in given.items() for target in _targets(option, asked))
    pointwise = {each.name for each in targets if each.option == "pointwise_error"}
    for each in targets:
        if each.option == "pointwise_floor" and each.name not in pointwise:
            which = "" if each.name == UNNAMED else f" for {each.name}"
            advice = "; give the floor the same NAME= as its bound" * bool(pointwise)
            raise OptionError(f"a pointwise floor needs a pointwise error{which}{advice}")
    return targets


def shown(value: object) -> str:
    """Text is quoted, so that "30" does not pass for a number."""
    return str(value) if isinstance(value, Real) else repr(value)


def _targets(option: str, asked: Asked) -> Iterator[Target]:
    for name, value in asked.items() if isinstance(asked, Mapping) else [(UNNAMED, asked)]:
        if not (isinstance(name, str) and name):
            raise OptionError(f"the names in {option} must be text, not {name!r}")
        if value is not None:
            yield Target(option, _checked(option, value), name)


def _checked(option: str, value: object) -> float | str:
    kind = KINDS[option]
    try:
        if isinstance(value, str) and kind.percent and value.endswith("%") and 0 <= float(value[:-1]) <= 100:
            return f"{abs(float(value[:-1])):.15g}%"
        if isinstance(value, Real) and math.isfinite(number := float(value)):
            above_least = number > 0 if option == "psnr" else number >= 0
            if above_least and number <= kind.most:
                return abs(number)
    except (ValueError, OverflowError):
        pass
    raise OptionError(f"{kind.title} must be {kind.takes}, not {shown(value)}")
