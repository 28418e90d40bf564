"""What `info`, `compare` and `sweep` print and draw."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from xcodec.cli import console, guarantees, tasks
from xcodec.cli.batch import explain
from xcodec.cli.convert import nodata_json, ranks_text, shape_text
from xcodec.cli.outputs import Outputs
from xcodec.errors import XcodecError
from xcodec.files import formats, writing
from xcodec.files.scratch import Scratch
from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.options import Options
from xcodec.model.raster import Original, Raster, Source
from xcodec.pipeline import decoder
from xcodec.runtime import Runtime, available_cores

if TYPE_CHECKING:
    from xcodec.pipeline.summary import Summary
    from xcodec.study.compare import Comparison


def info(source: str, skeleton: Path | None, outputs: Outputs, max_samples: int | None, as_json: bool) -> None:
    from xcodec.pipeline.summary import summarise

    scratch = Scratch(swept=True)  # A large piped input lies in its folder, which is removed along with this object.
    data = tasks.load(source, scratch)
    stored = summarise(data.stream(), max_samples)
    header, main, table = stored.header, stored.images[0], guarantees.table(stored.images)
    if skeleton:
        from xcodec.study import drawing

        _save(drawing.skeleton(data[:], max_samples or MAX_SAMPLES, Runtime(available_cores())), skeleton, outputs)
    record: dict[str, Any] = {
        "input": console.text(source),
        "bytes": len(data),
        "version": main.version,
        "method": stored.method,
        "shape": header.shape,
        "dtype": header.dtype.name,
        "colour": header.colour.name.lower(),
        "ranks": stored.ranks,
        "stored_fraction": stored.stored_fraction,
        "tiles": stored.tiles,
        "band_axes": stored.band_axes,
        "picked_bands": stored.picked_bands,
        "axes": [vars(axis) for axis in stored.axes],
        "metadata": [field.name for field in fields(header.metadata) if getattr(header.metadata, field.name)],
        "nodata": nodata_json(header),
        **_source(stored),
        "chunks": main.grid.sides,
        "names": [image.header.name for image in stored.images if image.header.name],
        "band_axis": main.record and main.record.band_axis,
        "guarantees": guarantees.as_json(claims := guarantees.claims_of(stored.images)),
        "measured": guarantees.as_json(claims, measured=True),
        "arrays": guarantees.variables(stored.images),
        "notes": [],
    }
    if as_json:
        return console.show_json(record)
    record |= {
        "shape": shape_text(header.shape),
        "ranks": ranks_text(stored.ranks),
        "stored_fraction": f"{stored.stored_fraction:.3f}",
        "tiles": ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in stored.tiles.items()),
        "band_axes": None,  # The method's own, which a reader would confuse with the guarantees' band axis.
        "picked_bands": _runs(stored.picked_bands),
        "axes": ", ".join(f"{axis.transform} {axis.rank:g}" for axis in stored.axes),
        "metadata": ", ".join(record["metadata"]),
        "nodata": header.nodata and header.nodata.text(header.dtype),
        "source_format": record["source_format"] and formats.FORMATS[record["source_format"]].title,
        "scale": record["scale"] and f"{record['scale']:g}",
        "kept": ", ".join(record["kept"]),
        "parts": ", ".join(f"{shape_text(part.shape)} {part.dtype.name}" for part in stored.parts if not table),
        "chunks": len(main.grid) > 1 and f"{len(main.grid)} of {shape_text(main.grid.sides)}",
        "band_axis": record["band_axis"] is not None and str(record["band_axis"]),
        "guarantees": not table and main.record and guarantees.asked_text(main),
        "measured": not table and main.record and guarantees.measured_text(main),
        "names": None,
        "arrays": None,
    }
    name = record.pop("input")
    console.show(name, *(f"  {key.replace('_', ' '):16} {value}" for key, value in record.items() if value), *table)


def _source(stored: "Summary") -> dict[str, Any]:
    """What `info` tells of the file that was encoded. The names come from an untrusted file, so they are checked."""
    original = stored.original or Original("npy" if stored.header.source == Source.NPY else "")
    named = original.axes.isascii() and original.axes.isalpha() and len(original.axes) == len(stored.header.shape)
    return {
        "source_format": original.format if original.format in formats.FORMATS else None,
        "source_axes": original.axes if named else None,
        "scale": None if original.scale == 1 else original.scale,
        "kept": writing.contents(original)
        + [f"a header of {stored.unread:,} bytes"] * bool(stored.unread)
        + ["the mask"] * stored.has_mask,
        "parts": [{"shape": part.shape, "dtype": part.dtype.name} for part in stored.parts],
    }


def compare(
    sources: tuple[str, str],
    diff: Path | None,
    outputs: Outputs,
    max_samples: int,
    as_json: bool,
    band_axis: int | None,
    pointwise_floor: float,
) -> None:
    from xcodec.study.compare import compare as measure

    first, second = (_load(source, max_samples) for source in sources)
    found = measure(first, second, band_axis, pointwise_floor)
    if diff:
        _save(found.drawn(), diff, outputs)
    if as_json:
        names = {"a": console.text(sources[0]), "b": console.text(sources[1])}
        arrays = [{"name": name} | _measured(each) for name, each in found.arrays.items()]
        return console.show_json(names | _measured(found) | {"arrays": arrays, "notes": found.notes})
    console.show(_headline(found), *[found.measures.text()] * (not found.arrays and found.max_error > 0))
    for name, each in found.arrays.items():
        console.show(
            *([f"{name}: {_headline(each)}", f"  {each.measures.text()}"] if each.max_error else [f"{name}: equal"])
        )
    for note in found.notes:
        console.complain(f"note: {note}")


def _measured(found: "Comparison") -> dict[str, Any]:
    return {key: getattr(found, key) for key in ("psnr", "ssim", "max_error", "alpha_equal")} | asdict(found.measures)


def _headline(found: "Comparison") -> str:
    psnr = "infinite" if found.psnr == math.inf else f"{found.psnr:.2f} dB"
    ssim = "undefined" if found.ssim is None else f"{found.ssim:.4f}"
    return f"PSNR {psnr}, SSIM {ssim}, largest error {found.max_error:g}" + ", alpha differs" * (not found.alpha_equal)


def ladder(source: str, options: Options, as_json: bool) -> None:
    from xcodec.pipeline.claims import claim_of
    from xcodec.study.ladder import ladder as climb
    from xcodec.study.measures import percentage

    raster = _load(source, options.max_samples or MAX_SAMPLES)
    with _naming(source), console.progress_bar() as progress:
        rungs = list(climb(raster, options, Runtime(available_cores(), progress)))
    rows = [("target", "bytes", "ratio", "PSNR", "largest", "mean", "pointwise", "worst band")]
    for rung in rungs:
        claims, found, measures = list(map(claim_of, rung.targets)), rung.found, rung.found.measures
        if as_json:
            sizes = {"guarantees": guarantees.as_json(claims), "bytes": rung.bytes, "ratio": rung.ratio}
            console.show_json(sizes | _measured(found) | {"notes": rung.notes})
        errors = f"{found.psnr:.2f}", f"{found.max_error:.4g}", f"{measures.mean_error:.4g}"
        shares = percentage(measures.pointwise_error), f"{measures.worst_band.error_in_spreads:.3g} spreads"
        rows.append((guarantees.claims_text(claims), str(rung.bytes), f"{rung.ratio:.1f}", *errors, *shares))
    if not as_json:
        console.show(*console.columns(rows, left=1))


def sweep(source: str, plot: Path | None, outputs: Outputs, max_samples: int, as_json: bool) -> None:
    from xcodec.study import sweep as curves

    if plot:
        from xcodec.study import plots
    raster = _load(source, max_samples)
    with _naming(source), console.progress_bar() as progress:
        samples, runtime = curves.image_samples(raster), Runtime(available_cores(), progress)
        rows = curves.by_rank(samples, runtime)
        if plot:
            outputs.write(
                plot, plots.sweep_chart(rows, curves.by_size(samples, runtime), plot.suffix[1:].lower() or "png")
            )
    if not as_json:
        console.show(f"{'rank':>6} {'stored':>7} {'PSNR':>7} {'SVD':>7} {'bytes':>10} {'largest':>8} {'mean':>7}")
    for row in rows:
        if as_json:
            console.show_json(asdict(row) | {"notes": []})
        else:
            errors = f"{row.max_error:8g} {row.mean_error:7.2f}"
            console.show(
                f"{row.rank:6} {row.stored_fraction:7.3f} {row.psnr:7.2f} {row.svd_psnr:7.2f} {row.bytes:10} {errors}"
            )


@contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise XcodecError(f"{source}: {explain(error)}") from error


def _load(source: str, max_samples: int) -> Raster:
    from xcodec.files import reading

    with _naming(source):
        data = tasks.load(source, scratch := Scratch())
        if formats.by_content(data[: formats.SIGNATURE_BYTES]) == "xca":
            return decoder.decode(data[:], max_samples, Runtime(available_cores()))
        return reading.read(data, max_samples, tasks.path_of(source), scratch)


def _save(raster: Raster, path: Path, outputs: Outputs) -> None:
    outputs.write(path, writing.write(raster, formats.by_extension(path) or "png").data)


def _runs(numbers: list[int]) -> str:
    """Such as "0-3, 7"."""
    present = set(numbers)
    starts, ends = ([number for number in numbers if number + step not in present] for step in (-1, 1))
    return ", ".join(f"{start}-{end}" if start < end else str(start) for start, end in zip(starts, ends, strict=True))
