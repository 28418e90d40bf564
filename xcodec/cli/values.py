"""From the text of options to the values that they stand for."""

from typing import Any, Literal

import click

from xcodec.errors import OptionError
from xcodec.model.options import Options
from xcodec.model.targets import KINDS, UNNAMED


def options(given: dict[str, Any], *, lossless: bool = False) -> Options:
    targets = {option: _targets(option, texts) for option, texts in given.items() if option in KINDS}
    if lossless:
        if float(str(targets["max_error"].get(UNNAMED, 0)).removesuffix("%")):
            raise click.UsageError("--lossless contradicts --max-error")
        targets["max_error"][UNNAMED] = 0
    asked: dict[str, Any] = {
        option: each if each.keys() - {UNNAMED} else each.get(UNNAMED) for option, each in targets.items()
    }
    asked |= {"nodata": _nodata(given["nodata"]), "chunks": _chunks(given.get("chunks"))}
    try:
        return Options(**given | asked)
    except OptionError as error:
        raise click.UsageError(str(error)) from error


def region(text: str) -> tuple[Any, ...]:
    """The index that numpy's notation stands for."""

    def item(part: str) -> Any:
        if ":" not in part:
            return ... if part.strip() == "..." else int(part)
        start, stop, *step = (int(each) if each.strip() else None for each in part.split(":"))
        if step[1:] or step == [0]:
            raise ValueError(part)
        return slice(start, stop, *step)

    try:
        return tuple(map(item, text.strip().removeprefix("[").removesuffix("]").split(",")))
    except ValueError:
        hint = "a number or START:STOP[:STEP] for each axis, as in 100:200,:,40"
        raise click.UsageError(f"--region takes {hint}, not {text!r}") from None


def _targets(option: str, texts: tuple[str, ...]) -> dict[str, float | str]:
    """A later value replaces an earlier one of the same name."""
    found: dict[str, float | str] = {}
    for text in texts:
        name, equals, value = text.rpartition("=")
        percent = KINDS[option].percent and value.endswith("%")
        try:
            number = float(value.removesuffix("%") if percent else value)
        except ValueError:
            number = None
        if number is None or (equals and not name):
            hint = "a number, a share such as 0.5%," if KINDS[option].percent else "a number"
            raise click.UsageError(f"--{option.replace('_', '-')} takes {hint} or NAME=VALUE, not {text!r}")
        found[name or UNNAMED] = value if percent else number
    return found


def _nodata(texts: tuple[str, ...]) -> list[float] | Literal[False]:
    if texts and texts[-1].lower() == "none":
        return False
    found: list[float] = []
    for text in texts:
        try:
            # As with any option, a later value overrides an earlier "none", and the other way round.
            found = (
                [] if text.lower() == "none" else [*found, int(text) if text.lstrip("+-").isdecimal() else float(text)]
            )
        except ValueError:
            raise click.UsageError(f"--nodata takes a number, nan or none, not {text!r}") from None
    return found


def _chunks(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(side) for side in text.split(",")]
    except ValueError:
        raise click.UsageError(f"--chunks takes a length for each axis, such as 64,512,512, not {text!r}") from None
