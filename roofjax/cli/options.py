"""Options that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

from typer import Argument, Option

from roofjax.errors import InputError

if TYPE_CHECKING:
    from roofjax.mapping import BuildingMap, Triangulation
    from roofjax.methods import Model

Number = TypeVar("Number", int, float)
Kind = TypeVar("Kind", bound="Model")

MODEL_HELP = "A bundled model's name, a bundle, or a training run's folder."

ModelName = Annotated[str, Option(metavar="M", help=MODEL_HELP)]
Images = Annotated[list[str], Argument(metavar="IMAGE...", help="Image files, or folders of them.")]
Gsd = Annotated[float | None, Option(metavar="M", help="Metres per pixel of images with no georeference.")]
Crs = Annotated[str | None, Option("--crs", metavar="CRS", help="The CRS of images that have only a world file.")]
Bands = Annotated[str | None, Option(metavar="R,G,B", help="The red, green and blue bands, counted from 1.")]
Stretch = Annotated[str | None, Option(metavar="LOW,HIGH", help="The pixel values of black and white.")]
Layer = Annotated[
    str | None, Option(metavar="NAME", help="The layer of the labels or footprints, if their file has several.")
]
LabelsCrs = Annotated[
    str | None, Option(metavar="CRS", help="The CRS of the labels or footprints, if missing or wrong.")
]
MaskValue = Annotated[str | None, Option(metavar="N|R,G,B", help="The class or colour of buildings in the masks.")]
ManualDir = Annotated[str, Option(metavar="DIR", help="Where a benchmark's files are, for building it the first time.")]
Tile = Annotated[int, Option(metavar="PX", help="Tile size in the model's pixels. Lower it to save memory.")]
Dsm = Annotated[Path | None, Option(metavar="F", help="Elevations of the surface. It needs --dtm.")]
Dtm = Annotated[Path | None, Option(metavar="F", help="Elevations of the ground.")]
HeightUnit = Annotated[
    str | None, Option(metavar="U", help="m, dm, cm, mm, ft or us-ft, if elevation files do not say.")
]
Upscaler = Annotated[str | None, Option(metavar="M", help="A trained msca_rfanet, to enlarge coarse imagery with.")]
TOLERANCE = 0.6
Tolerance = Annotated[
    float | None, Option(metavar="M", help=f"Steps and bends under this many metres go.  [default: {TOLERANCE}]")
]
Faces = Annotated[Path | None, Option(metavar="F", help="Also write roof faces, with slope and azimuth, as a layer.")]
Report = Annotated[Path | None, Option(metavar="F.html", help="Also write a page to look at the result.")]
Interior = Annotated[
    Path | None, Option(metavar="F", help="The camera, as YAML or JSON.  [default: interior.yaml beside --cameras]")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an existing output.")]


def numbers(text: str | None, kind: type[Number], example: str) -> tuple[Number, ...] | None:
    """A comma-separated list. `example` shows the option rightly used."""
    try:
        return None if text is None else tuple(kind(part) for part in text.split(","))
    except ValueError:
        raise InputError(f"{example.split()[0]} {text} is not a list of numbers. Write it like {example}.") from None


def refuse(why: str, **given: object) -> None:
    """Refuses whichever of these options were given, rather than ignoring them. `why` completes the sentence."""
    if names := [f"--{name.replace('_', '-')}" for name, value in given.items() if value]:
        raise InputError(f"{names[0]} has no effect {why}. Leave it out.")


def bands(text: str | None) -> tuple[int, ...] | None:
    """Parses --bands."""
    return numbers(text, int, "--bands 1,2,3")


def mask_value(text: str | None) -> tuple[float, ...] | None:
    """Parses --mask-value."""
    return numbers(text, float, "--mask-value 0,0,255")


def stretch(text: str | None) -> tuple[float, float] | None:
    """Parses --stretch."""
    values = numbers(text, float, "--stretch 0,2047")
    if values is not None and len(values) != 2:
        raise InputError(f"--stretch {text} is not two numbers. Write it like --stretch 0,2047.")
    return None if values is None else (values[0], values[1])


def model(name: str, kind: type[Kind]) -> Kind:
    """Loads --model: a bundled name, a bundle, or a training run's folder."""
    from roofjax.methods import loading

    if not (Path(name) / "run.json").is_file():
        return loading.load_model(name, kind)
    from roofjax.training.workdir import latest_bundle

    return loading.require(loading.from_bundle(latest_bundle(name), name), kind)


def check_outputs(
    output: Path, faces: Path | None, report: Path | None, *, overwrite: bool, inputs: Sequence[Path | str]
) -> None:
    """Refuses, before any work, a result, --faces or --report that could not be written."""
    from roofjax.io.files import check_output
    from roofjax.mapping.city import check_layer_name
    from roofjax.mapping.pages import check_report

    if faces:
        check_layer_name(faces)
        if faces.resolve() == output.resolve():
            raise InputError(f"{faces} is both --faces and the output. Give each a name of its own.")
    if report:
        check_report(report)
    for path in filter(None, (output, faces, report)):
        check_output(path, overwrite=overwrite, inputs=inputs)


def save(
    result: "BuildingMap | Triangulation", output: Path, faces: Path | None, report: Path | None, *, overwrite: bool
) -> None:
    """Writes a result, with its --faces and --report."""
    result.save(output, overwrite=overwrite)
    if faces:
        result.save_faces(faces, overwrite=overwrite)
    if report:
        result.save_report(report, overwrite=overwrite)
