"""The commands, their options and their help."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import click

from xcodec import __version__
from xcodec.cli import convert, series, tasks, values
from xcodec.cli.batch import Batch, Settings, explain, report_failure
from xcodec.cli.outputs import Outputs
from xcodec.files import formats
from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.options import BLOCKS, METHODS
from xcodec.runtime import available_cores

Command = TypeVar("Command", bound=Callable[..., Any])

# click's own checks would end the batch at the first unreadable file.
FILE = click.Path(allow_dash=True, readable=False)
DRAWING = click.Path(path_type=Path, readable=False)
CHARTS = ("png", "svg", "pdf", "jpg", "jpeg")
DRAWINGS = ("png", "tiff", "npy", "webp", "bmp", "pnm", "jpeg")

inputs_argument = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=FILE)
force_option = click.option("-f", "--force", is_flag=True, help="Overwrite existing outputs.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line on standard output.")
COUNT: dict[str, Any] = {"metavar": "N", "type": click.IntRange(1)}
limit_option = click.option("--max-samples", **COUNT, default=MAX_SAMPLES, help="Refuse larger images. Default: 2^30.")
# For the commands that work a chunk at a time.
streamed_limit_option = click.option(
    "--max-samples", **COUNT, help="Refuse larger images. Default: any size, but only 2^30 samples in memory at once."
)
band_axis_option = click.option(
    "--band-axis", metavar="N", type=int, help="The axis of the bands, from 0. Default: the file's, or guessed."
)


def batch_options(command: Command) -> Command:
    for option in (
        streamed_limit_option,
        json_option,
        click.option("-q", "--quiet", is_flag=True, help="Print only errors."),
        click.option("-j", "--jobs", **COUNT, default=available_cores, help="Cores to use. Default: all."),
        force_option,
        click.option(
            "-r", "--recursive", is_flag=True, help="Take the files in folders, and mirror the tree under -o."
        ),
        click.option("-o", "--output", metavar="PATH", type=FILE, help="A file, a FOLDER/, or - for standard output."),
        inputs_argument,
    ):
        command = option(command)
    return command


def target_options(command: Command) -> Command:
    targets = (
        ("--psnr", "DB", "The least PSNR. Default: 32 for 8-bit pictures; for data, about 50, and no band is erased."),
        ("--max-error", "E|P%", "The most that any sample may change, or that share of the range."),
        ("--pointwise-error", "P%", "The most that a sample may change, as a share of its own size."),
        ("--pointwise-floor", "V", "Hold samples smaller than V only to that share of V."),
        ("--mean-error", "E|P%", "The most that samples may change on average, or that share of their mean size."),
    )
    nodata = "A value to keep exactly and leave out of the targets. Repeatable. Default: the file's, or found."
    for option in (
        click.option("--nodata", metavar="V|none", multiple=True, help=nodata),
        band_axis_option,
        click.option("--per-band", is_flag=True, help="Meet every target in each band."),
        *(click.option(name, metavar=metavar, multiple=True, help=text) for name, metavar, text in reversed(targets)),
    ):
        command = option(command)
    return command


def examples(*lines: str) -> str:
    return "\b\nExamples:\n" + "\n".join(f"  {line}" for line in lines)


@click.group(
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=examples(
        "xcodec encode img.png --psnr 32",
        "xcodec encode era5.nc --max-error t2m=0.05",
        "xcodec decode img.xca",
        "xcodec compare img.png img.xca",
    ),
)
@click.version_option(__version__, message="xcodec %(version)s")
def xcodec() -> None:
    """Compress scientific arrays and photographs, with a guaranteed error bound or PSNR."""


@xcodec.command(
    epilog=examples(
        "xcodec encode img.png --psnr 32",
        "xcodec encode cube.tif --max-error 2",
        "xcodec encode era5.nc --max-error t2m=0.05 --pointwise-error tp=1%",
        "xcodec encode --series ct_folder/",
        "xcodec encode -r photos -o small/ --best",
        "cat a.png | xcodec encode - | xcodec decode - > b.png",
    )
)
@target_options
@click.option(
    "--chunks", metavar="A,B,...", help="The shape of the parts that decode alone. Default: about 2^24 samples."
)
@click.option("--lossless", is_flag=True, help="The same as --max-error 0.")
@click.option("--best", is_flag=True, help="Smaller files, in more time.")
@click.option("--fast", is_flag=True, help="Larger files, in less time. The guarantees are the same.")
@click.option(
    "--method", type=click.Choice(METHODS), default="auto", help="Default: mosaic for 8-bit images, otherwise bands."
)
@click.option("--rank", metavar="R", type=int, help="Use this rank instead of sweeping.")
@click.option("--greedy", metavar="H", type=int, help="The most swaps for each solve of maxvol. Default: the rank.")
@click.option("--blocks", type=click.Choice(BLOCKS), help="The paper's blocks, or real JPEG for --method mosaic.")
@click.option("--jpeg-quality", metavar="Q", type=int, help="The quality of those JPEG blocks, from 1 to 100.")
@click.option("--strip", is_flag=True, help="Drop metadata that affects neither the look nor the meaning.")
@click.option("--series", "as_series", is_flag=True, help="Code each folder of DICOM files into one file, as volumes.")
@batch_options
def encode(
    inputs: tuple[str, ...], output: str | None, recursive: bool, lossless: bool, strip: bool, **given: Any
) -> int:
    """Compress images and scientific files into .xca files.

    img.png becomes img.xca. All the targets that are given hold. Each can be repeated as NAME=VALUE, for a variable or
    a band such as band3. What is not named gets the unnamed targets, or else the default.
    """
    settings = Settings(*map(given.pop, ("force", "jobs", "quiet", "as_json")))
    if (as_series := given.pop("as_series")) and recursive:
        raise click.UsageError("--series takes a folder with its subfolders, so it contradicts -r")
    options = values.options(given, lossless=lossless)
    plan = series.plan(inputs, output) if as_series else tasks.plan(inputs, output, recursive=recursive, decoding=False)
    return Batch(plan, partial(convert.encode, options, strip), "xca", settings).run()


@xcodec.command(
    epilog=examples(
        "xcodec decode img.xca",
        "xcodec decode cube.xca -o cube.npy",
        "xcodec decode cube.xca --region 100:200,100:200,40 -o part.npy",
        "xcodec decode sky.xca --name SCI -o sci.fits",
        "xcodec decode -r small -o restored/",
    )
)
@click.option(
    "--format",
    "name",
    metavar="NAME",
    help=f"{', '.join(formats.WRITABLE)}. Default: by -o, or one that holds the file whole.",
)
@click.option("--region", metavar="A:B,C:D", help="Only this part, in numpy's notation and the axes that info shows.")
@click.option("--name", "array", metavar="NAME", help="Only this variable, dataset or extension.")
@batch_options
def decode(inputs: tuple[str, ...], output: str | None, recursive: bool, name: str | None, **given: Any) -> int:
    """Restore .xca files, whole or in part.

    A scientific file comes back in its own format. A picture's img.xca becomes img.decoded.png.
    """
    settings = Settings(*map(given.pop, ("force", "jobs", "quiet", "as_json")))
    region = None if given["region"] is None else values.region(given["region"])
    plan = tasks.plan(inputs, output, recursive=recursive, decoding=True)
    file = next((task.target for task in plan.tasks if not task.bare), None)
    suffix = formats.split(file.name)[1] if file else ""
    kind = _writable(name or suffix) if name or suffix else None
    if file and formats.by_extension(file) not in (None, kind):
        raise click.UsageError(f"--format {name} contradicts the name {file}")
    # A format's name is not always one of its extensions. Then the raster decides.
    spelt = name and kind and name.lower() in formats.FORMATS[kind].extensions.split()
    extension = suffix or (name.lower() if name and spelt else "")
    request = convert.Request(kind, extension, given["array"], region, given["max_samples"])
    return Batch(plan, partial(convert.decode, request), extension or None, settings).run()


@xcodec.command(epilog=examples("xcodec info img.xca", "xcodec info img.xca --skeleton skeleton.png"))
@inputs_argument
@click.option(
    "--skeleton", metavar="OUT.png", type=DRAWING, help="Draw the stored rows and columns, and each tile's rank."
)
@force_option
@json_option
@streamed_limit_option
def info(inputs: tuple[str, ...], skeleton: Path | None, force: bool, as_json: bool, max_samples: int | None) -> int:
    """Tell what .xca files hold, and what they guarantee."""
    if skeleton and len(inputs) > 1:
        raise click.UsageError("--skeleton takes one input")
    _check_drawing(skeleton)
    outputs, status = _outputs(inputs, skeleton, force), 0
    from xcodec.cli import reports

    for source in inputs:
        try:
            reports.info(source, skeleton, outputs, max_samples, as_json)
        except Exception as error:
            report_failure(source, explain(error), as_json)
            status = 1
    return status


@xcodec.command(epilog=examples("xcodec compare img.png img.xca --diff errors.png"))
@click.argument("a", type=FILE)
@click.argument("b", type=FILE)
@click.option(
    "--diff", metavar="OUT.png", type=DRAWING, help="Draw where the error is, from black to white for the largest."
)
@band_axis_option
@click.option(
    "--pointwise-floor",
    metavar="V",
    type=click.FloatRange(0),
    default=0,
    help="Give the error of samples smaller than V as a share of V.",
)
@force_option
@json_option
@limit_option
def compare(a: str, b: str, diff: Path | None, force: bool, as_json: bool, max_samples: int, **given: Any) -> None:
    """Measure B against the original A. Either may be an .xca file."""
    _check_drawing(diff)
    outputs = _outputs((a, b), diff, force)
    from xcodec.cli import reports

    reports.compare((a, b), diff, outputs, max_samples, as_json, **given)


@xcodec.command(epilog=examples("xcodec sweep rain.nc --pointwise-error 1%", "xcodec sweep img.png --plot sweep.png"))
@click.argument("source", metavar="INPUT", type=FILE)
@click.option(
    "--plot", metavar="OUT.png", type=DRAWING, help="Chart PSNR against rank, and against bytes beside other codecs."
)
@target_options
@force_option
@json_option
@limit_option
def sweep(source: str, plot: Path | None, force: bool, as_json: bool, **given: Any) -> None:
    """Tabulate size against error around a target. With none, tabulate the paper's cross of an image, rank by rank."""
    options = values.options(given)
    if plot and options.targets:
        raise click.UsageError("--plot charts the ranks, so it takes no target")
    if plot and plot.suffix[1:].lower() not in ("", *CHARTS):
        raise click.UsageError(f"--plot writes {', '.join(CHARTS)}, not {plot.suffix}")
    outputs = _outputs((source,), plot, force)
    from xcodec.cli import reports

    if options.targets:
        reports.ladder(source, options, as_json)
    else:
        reports.sweep(source, plot, outputs, given["max_samples"], as_json)


def _writable(name: str) -> str:
    kind = formats.by_name(name)
    if kind is None or kind not in formats.WRITABLE:
        raise click.UsageError(f"cannot write {name}; use one of {', '.join(formats.WRITABLE)}")
    return kind


def _check_drawing(path: Path | None) -> None:
    if path and formats.by_name(name := path.suffix[1:] or "png") not in DRAWINGS:
        raise click.UsageError(f"a drawing cannot be {name}; use one of {', '.join(DRAWINGS)}")


def _outputs(inputs: tuple[str, ...], drawing: Path | None, force: bool) -> Outputs:
    outputs = Outputs([file for source in inputs for file in tasks.pair_of(source) or (source,)], force)
    if drawing:
        outputs.check(drawing)
    return outputs
