"""What the encoder tells its user about one image: the choices that it made, and any harm that a target did."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from xcodec.measures.quality import Errors
from xcodec.measures.sums import SQUARES, TOTAL
from xcodec.model.arrays import Mask
from xcodec.model.options import Options
from xcodec.model.raster import Raster
from xcodec.pipeline.allocation import MANY_ZEROS, whole_demands
from xcodec.pipeline.targets import Assignment
from xcodec.pipeline.trial import Outcome
from xcodec.survey.survey import Survey

# A list of bands is cut off after this many runs.
MOST_RUNS = 8
# A note that several images share names this many of them.
MOST_TITLES = 8


def choices(given: Raster, survey: Survey, assignment: Assignment, options: Options, errors: Errors) -> list[str]:
    lossless, dtype = options.max_error == 0, given.samples.dtype
    notes = []
    if survey.flags and not lossless and not assignment.exact.all():
        values = " and ".join(each.text(dtype) for each in survey.flags)
        told = (
            "lies far from all other samples, so it is"
            if len(survey.flags) == 1
            else "lie far from all other samples, so they are"
        )
        notes.append(f"{values} {told} taken for no-data and kept exactly; --nodata none turns this off")
    if options.nodata is False and given.nodata is not None and errors.largest:
        notes.append(f"its no-data value {given.nodata:g} is coded as data, so its mask can change")
    # The table of a file's named arrays tells which are exact, and nearly every such file has coordinates.
    if given.exact and not given.name and np.dtype(bool) != dtype and not lossless:
        notes.append("the numbers are labels, coordinates or tables, so they are stored exactly")
    elif assignment.labels.any() and assignment.exact.all():
        notes.append("its numbers look like labels, so they are stored exactly; --method bands codes them with loss")
    elif assignment.labels.any():
        notes.append(f"labels or flags are stored exactly in {_bands(survey, assignment.labels)}")
    if given.is_picture and errors.largest and _mostly_lost(survey, errors):
        notes.append("most of the samples' variance is lost; ask for a higher --psnr or a lower --max-error")
    return notes


def harms(survey: Survey, assignment: Assignment, outcome: Outcome) -> list[str]:
    if not (errors := outcome.errors).largest or survey.image.raster.is_picture:
        return []
    notes = [None if assignment.by_default else _erased(survey, errors), _shifted(survey, assignment, errors)]
    if (share := outcome.changed_zeros / errors.counts.sum()) > MANY_ZEROS:
        notes.append(f"{share:.0%} of the samples were zeros that have changed; --nodata 0 keeps them")
    return list(filter(None, notes))


def merged(by_title: Iterable[tuple[str, list[str]]]) -> list[str]:
    """Each distinct note once, after the titles of the images that it is about. An image's title may be empty."""
    titles = defaultdict(list)
    for title, told in by_title:
        for note in told:
            titles[note, bool(title)].append(title)

    def listed(own: list[str]) -> str:
        return ", ".join(own[:MOST_TITLES]) + f" and {len(own) - MOST_TITLES} more" * (len(own) > MOST_TITLES)

    return [f"{listed(own)}: {note}" if is_titled else note for (note, is_titled), own in titles.items()]


def in_other_units(names: Sequence[str]) -> str:
    told = (
        "is in other units than the bound, so it is"
        if len(names) == 1
        else "are in other units than the bound, so they are"
    )
    return f"{', '.join(names)} {told} stored exactly; NAME=VALUE gives each a bound of its own"


def _erased(survey: Survey, errors: Errors) -> str | None:
    noises = errors.means(2)
    if not (erased := noises > (spreads := survey.spreads(below=noises))).any():
        return None
    first = int(np.argmax(erased))
    bound = f"{spreads[first] * abs(survey.image.raster.packing.scale) / 2:.2g}"
    if len(noises) == 1:
        return f"the error is larger than the samples' spread, so detail is lost; --max-error {bound} would keep it"
    return (
        f"the error is larger than the spread in {_bands(survey, erased)}, so detail is lost there; no target at all, "
        f"--per-band with --psnr, or bounds such as --max-error band{survey.image.band_numbers[first]}={bound} would "
        "keep it"
    )


def _shifted(survey: Survey, assignment: Assignment, errors: Errors) -> str | None:
    if not (biased := whole_demands(survey, assignment).biased(errors)).any():
        return None
    shifts = errors.bias[biased] * survey.image.raster.packing.scale
    where, most = f" of {_bands(survey, biased)}" * (len(biased) > 1), "up to " * (len(shifts) > 1)
    return f"the mean{where} has a shift of {most}{max(shifts, key=abs):+.3g}; a finer target would keep it"


def _mostly_lost(survey: Survey, errors: Errors) -> bool:
    """Whether the mean squared error is over half of the samples' variance."""
    count = survey.sums.counts.sum()
    variance = survey.sums.table[SQUARES].sum() / count - (survey.sums.table[TOTAL].sum() / count) ** 2
    return bool(2 * errors.mean(2) ** 2 > variance)


def _bands(survey: Survey, chosen: Mask) -> str:
    """Such as "bands 1-3, 7"."""
    numbers = survey.image.band_numbers[chosen]
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:MOST_RUNS]]
    more = sum(map(len, runs[MOST_RUNS:]))
    return f"band{'s' * (len(numbers) > 1)} {', '.join(texts)}" + f" and {more} more" * bool(more)
