"""A file's guarantees and measured errors, for people and for `--json`."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from xcodec.cli import console
from xcodec.container.record import Claim
from xcodec.methods.table import EXACT
from xcodec.model.targets import UNNAMED
from xcodec.pipeline.stored import StoredImage

# How each option's value reads.
PHRASES = {
    "psnr": "PSNR {} dB",
    "max_error": "max error {}",
    "rel_error": "max error {} of the range",
    "pointwise_error": "pointwise error {}",
    "pointwise_floor": "floor {}",
    "mean_error": "mean error {}",
    "per_band": "in each band",
    "spread_error": "worst band {} spreads",
}


def claims_of(images: Iterable[StoredImage]) -> list[Claim]:
    return [claim for image in images if image.record for claim in image.record.claims]


def as_json(claims: Iterable[Claim], *, measured: bool = False) -> dict[str, Any]:
    """Each option's value as it was asked, or else the worst that was `measured`. Named ones make a mapping."""
    found: dict[str, dict[str, Any]] = {}
    for claim in claims:
        own, name = found.setdefault(claim.option, {}), claim.name or UNNAMED
        if not measured:
            own.setdefault(name, True if claim.option == "per_band" else claim.asked)
        elif not math.isnan(claim.measured):
            own[name] = (min if claim.option == "psnr" else max)(own.get(name, claim.measured), claim.measured)
    return {option: own if own.keys() - {UNNAMED} else own[UNNAMED] for option, own in found.items() if own}


def asked_text(image: StoredImage) -> str:
    if not (image.record and image.record.claims):
        return "exact" if image.record or image.header.method == EXACT.number else ""
    return claims_text(image.record.claims, image.header.name)


def claims_text(claims: Iterable[Claim], known: str = "") -> str:
    """Without the name that is `known`."""
    return ", ".join(_phrase(claim, known, str(claim.asked).removesuffix(".0")) for claim in claims)


def measured_text(image: StoredImage) -> str:
    """The error in each target's own terms, and the largest error."""
    if not image.record or not image.record.max_error:
        return "no loss" if asked_text(image) else ""
    claims = [
        each
        for each in image.record.claims
        if not math.isnan(each.measured)
        and not (each.option == "max_error" and each.name in ("", image.header.name) and isinstance(each.asked, float))
    ]
    phrases = [
        _phrase(each, image.header.name, f"{each.measured:.4g}" + "%" * isinstance(each.asked, str)) for each in claims
    ]
    return ", ".join([*phrases, f"largest error {image.record.max_error:.4g}"])


def variables(images: Sequence[StoredImage]) -> list[dict[str, Any]]:
    return [
        {
            "name": image.header.name or None,
            "shape": image.header.shape,
            "dtype": image.header.dtype.name,
            "guarantees": as_json(claims_of([image])),
            "max_error": image.record.max_error if image.record else 0 if asked_text(image) else None,
            "bytes": image.size,
        }
        for image in images
    ]


def table(images: Sequence[StoredImage]) -> list[str]:
    """A row for each array of a file that names its arrays."""
    if not any(image.header.name for image in images):
        return []
    rows = [("name", "shape", "guarantee", "measured", "bytes")]
    for number, image in enumerate(images, 1):
        shape = f"{'x'.join(map(str, image.header.shape))} {image.header.dtype.name}"
        rows.append(
            (image.header.name or f"image {number}", shape, asked_text(image), measured_text(image), str(image.size))
        )
    return [f"  {line}" for line in console.columns(rows, left=4)]


def _phrase(claim: Claim, known: str, value: str) -> str:
    return PHRASES[claim.option].format(value) + f" in {claim.name}" * (claim.name not in ("", known))
