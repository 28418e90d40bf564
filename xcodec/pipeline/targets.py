"""Which of the caller's targets, or which defaults, apply to each image of a file and to each of its bands."""

import math
import re
from collections.abc import Sequence

import numpy as np

from xcodec.errors import OptionError
from xcodec.model.arrays import Mask
from xcodec.model.options import Options
from xcodec.model.raster import Loss, Raster, find_name
from xcodec.model.targets import UNNAMED, Target
from xcodec.pipeline.guarantees import BY_OPTION, Guarantee, MaxError, Scope
from xcodec.runtime.immutable import immutable
from xcodec.survey.survey import Survey

PICTURE_PSNR, DEEP_PSNR = 32.0, 50.0
# For 8-bit data that is no picture, of its own range: a faint signal would vanish at a share of 255.
OWN_RANGE_PSNR = 40
# The default also keeps each band's root-mean-square error within this share of its spread.
SPREAD_SHARE = 0.25
# An image that states no unit is taken to be in the main one's if their spreads are within this factor.
LIKE_SPREADS = 10
BAND_NAME = re.compile(r"band([1-9]\d{0,17})")
EXACT = (Target("max_error", 0.0),)


@immutable
class Assignment:
    """One image's guarantees. The bands that are `exact` include its `labels`."""

    targets: tuple[Target, ...]
    guarantees: list[Guarantee]
    exact: Mask
    labels: Mask
    by_default: bool


def for_images(images: Sequence[Raster], options: Options) -> list[tuple[Target, ...]]:
    """The targets of each image. An empty tuple stands for the default. Bands' names are meant for the first image."""
    own: list[list[Target]] = [[] for _ in images]
    for target in options.targets:
        if target.name != UNNAMED:
            own[_image_named(target.name, images)].append(target)
    unnamed = [each for each in options.targets if each.name == UNNAMED]
    return [_for_image(image, named, unnamed) for image, named in zip(images, own, strict=True)]


def is_lossless(targets: Sequence[Target]) -> bool:
    has_zero = any(each.option != "pointwise_floor" and not each.value for each in targets)
    return has_zero and len({each.name for each in targets}) == 1 and not BAND_NAME.fullmatch(targets[0].name)


def in_other_units(survey: Survey, main: Survey) -> bool:
    """Whether a bound in the units of the `main` image would mean nothing for this one."""
    own, other = survey.image.raster, main.image.raster
    if other.is_picture or survey.sample is None or main.sample is None:
        return own.is_picture != other.is_picture
    if own.unit:
        return own.unit != other.unit
    spread, typical = (
        float(sample.pooled().spreads(surely=False)[0]) * abs(raster.packing.scale)
        for sample, raster in ((survey.sample, own), (main.sample, other))
    )
    return not typical / LIKE_SPREADS <= spread <= typical * LIKE_SPREADS


def without_units(targets: tuple[Target, ...]) -> tuple[Target, ...]:
    """For an image in other units. A pointwise bound is only stricter without its floor."""
    foreign = [each for each in targets if each.in_units and each.name == UNNAMED]
    if any(each.option != "pointwise_floor" for each in foreign):
        return EXACT
    return tuple(each for each in targets if each not in foreign)


def assign(survey: Survey, targets: tuple[Target, ...], options: Options) -> Assignment:
    numbers, raster = survey.image.band_numbers, survey.image.raster
    scopes, rest = [], np.ones(len(numbers), bool)
    for name in dict.fromkeys(each.name for each in targets if _is_band(each.name, raster)):
        if not (chosen := numbers == int(name.removeprefix("band"))).any():
            raise OptionError(f"there is no {name}; {_band_names(numbers.tolist())}")
        scopes.append(Scope(survey, chosen, True, {each.option: each for each in targets if each.name == name}))
        rest &= ~chosen
    general = [each for each in targets if not _is_band(each.name, raster)]
    by_default = not general and not options.rank
    if rest.any():
        chosen_targets = _default(survey, options) if by_default else general
        scopes.append(Scope(survey, rest, options.per_band and not by_default, {t.option: t for t in chosen_targets}))
    used = [(target, scope) for scope in scopes for target in scope.targets.values()]
    guarantees = [
        each for target, scope in used if target.option in BY_OPTION for each in BY_OPTION[target.option](target, scope)
    ]
    # A method, and a target under the image's own name or a band's, are obeyed even for labels.
    labels = (
        survey.labels() & rest & (options.free and all(each.name == UNNAMED for each in general)) & (survey.ranges > 0)
    )
    exact = labels | ((survey.ranges == 0) & (options.free and not raster.is_picture))
    for each in guarantees:
        # Integers that may be off by less than 1 cannot be off at all.
        exact |= (
            each.limits < 1 if isinstance(each, MaxError) and raster.samples.dtype.kind != "f" else each.limits == 0
        )
    return Assignment(tuple(target for target, _ in used), guarantees, exact, labels, by_default)


def default_psnr(raster: Raster, span: float) -> float:
    if raster.samples.itemsize > 1:
        return DEEP_PSNR
    if raster.is_8_bit_picture:
        return PICTURE_PSNR
    return math.ceil(100 * (OWN_RANGE_PSNR + 20 * math.log10(255 / max(span, 1)))) / 100


def _default(survey: Survey, options: Options) -> list[Target]:
    raster = survey.image.raster
    psnr = Target("psnr", default_psnr(raster, survey.high - survey.low))
    return [psnr] if raster.is_picture or options.constrained else [psnr, Target("spread_error", SPREAD_SHARE)]


def _for_image(image: Raster, named: list[Target], unnamed: list[Target]) -> tuple[Target, ...]:
    if image.only_exact or image.exact:
        return EXACT
    if any(not _is_band(each.name, image) for each in named):
        return tuple(named)
    exact = image.loss == Loss.IF_NAMED or (image.loss == Loss.WITH_A_TARGET and not unnamed)
    return (*(EXACT if exact else unnamed), *named)


def _is_band(name: str, image: Raster) -> bool:
    return bool(BAND_NAME.fullmatch(name)) and name != image.name


def _image_named(name: str, images: Sequence[Raster]) -> int:
    names = [image.name for image in images]
    if (found := find_name(name, names)) is not None:
        return found
    if BAND_NAME.fullmatch(name):
        return 0
    listed = ", ".join([*filter(None, names), "band1", "band2 and so on"])
    raise OptionError(f"there is nothing called {name}; the names are {listed}")


def _band_names(numbers: list[int]) -> str:
    return f"the bands run from band{numbers[0]} to band{numbers[-1]}" if len(numbers) > 1 else "there is only band1"
