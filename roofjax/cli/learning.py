"""Commands that make models: prepare, train, export, list."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from roofjax.cli import console, options
from roofjax.errors import InputError

if TYPE_CHECKING:
    from roofjax.data.datasets import Dataset

_SHEET = "contact_sheet.png"


def _write_sheet(dataset: "Dataset") -> None:
    from PIL import Image

    from roofjax.viz import contact_sheet

    Image.fromarray(contact_sheet(dataset.sample(16))).save(dataset.folder / _SHEET)


def prepare(
    images: options.Images,
    output: Annotated[Path, Option("--output", "-o", metavar="DATASET", help="The folder to write.")],
    labels: Annotated[Path | None, Option(help="Polygons in any CRS, COCO .json, or a folder of masks.")] = None,
    heights: Annotated[Path | None, Option(metavar="F", help="Heights above ground; with --dtm, a DSM.")] = None,
    dsm: options.Dsm = None,
    dtm: options.Dtm = None,
    height_unit: options.HeightUnit = None,
    classes: Annotated[Path | None, Option(metavar="F", help="Land cover: rasters of class numbers from 1.")] = None,
    roofs: Annotated[
        bool, Option("--roofs", help="The labels are roof lines or faces, or a folder of graphs: cut out each roof.")
    ] = False,
    footprints: Annotated[Path | None, Option(metavar="F", help="With --roofs, outlines to add to the lines.")] = None,
    boxes: Annotated[bool, Option("--boxes", help="The labels are boxes, or only their boxes are to be kept.")] = False,
    cameras: Annotated[
        Path | None, Option(metavar="F", help="The images are frames with these cameras, and the labels 3D roofs.")
    ] = None,
    interior: options.Interior = None,
    one_view: Annotated[bool, Option("--one-view", help="With --cameras, one frame for each building.")] = False,
    max_corners: Annotated[int | None, Option(min=3, metavar="N", help="With --cameras, drop larger roofs.")] = None,
    closed: Annotated[bool, Option("--closed", help="With --cameras, drop roofs that have loose lines.")] = False,
    upscaler: options.Upscaler = None,
    gsd: Annotated[float | None, Option(metavar="M", help="Metres per pixel of the dataset.  [default: 0.3]")] = None,
    image_gsd: Annotated[
        float | None, Option(metavar="M", help="Metres per pixel of images with no georeference.  [default: --gsd]")
    ] = None,
    tile: Annotated[
        int | None, Option(metavar="PX", help="The longest side of an example.  [default: 512; from frames, 256]")
    ] = None,
    validation: Annotated[float, Option(metavar="SHARE", help="The share of the area to hold out.")] = 0.15,
    seed: Annotated[int, Option(min=0, help="For the choice of validation areas.")] = 0,
    crs: options.Crs = None,
    bands: options.Bands = None,
    stretch: options.Stretch = None,
    layer: options.Layer = None,
    labels_crs: options.LabelsCrs = None,
    mask_value: options.MaskValue = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Turn your images and labels into a dataset to train on."""
    from roofjax.data import frame_preparation, preparation, roof_preparation
    from roofjax.io.graphs import find_graphs
    from roofjax.methods import UpscaleModel

    common: dict[str, Any] = {"validation": validation, "seed": seed, "crs": crs, "layer": layer}
    common |= {"bands": options.bands(bands), "stretch": options.stretch(stretch), "labels_crs": labels_crs}
    common |= {"overwrite": overwrite, "finish": _write_sheet}
    if footprints is not None and not roofs:
        raise InputError("--footprints adds outlines to roof lines. Pass --roofs too, or give outlines as --labels.")
    framing: dict[str, Any] = {"interior": interior, "one_view": one_view, "max_corners": max_corners, "closed": closed}
    if cameras is None:
        options.refuse("without --cameras", **framing)
    rasters = {"heights": heights, "dsm": dsm, "dtm": dtm, "height_unit": height_unit, "classes": classes}
    not_for_roofs = rasters | {"mask_value": mask_value, "boxes": boxes, "upscaler": upscaler}
    with console.progress("Preparing") as common["progress"]:
        if cameras:
            if labels is None:
                raise InputError("--cameras needs roofs in 3D. Pass CityJSON or corner dictionaries as --labels.")
            unused = {"gsd": gsd, "image_gsd": image_gsd, "footprints": footprints, "layer": common.pop("layer")}
            options.refuse("on frames", **not_for_roofs, **unused)
            framing["size"] = 256 if tile is None else tile
            dataset = frame_preparation.prepare_frames(images, labels, output, cameras=cameras, **framing, **common)
        elif roofs or (labels and labels.is_dir() and find_graphs(labels)):
            if labels is None:
                raise InputError("--roofs needs roof lines or faces. Pass them as --labels.")
            options.refuse("on a dataset of roofs", tile=tile, **not_for_roofs)
            dataset = roof_preparation.prepare_roofs(
                images, labels, output, footprints=footprints, image_gsd=image_gsd or gsd, **common
            )
        else:
            # With the ground given, the heights are those of the surface.
            common |= {"ndsm": heights, "dsm": dsm} if dsm or not dtm else {"dsm": heights}
            common |= {"dtm": dtm, "height_unit": height_unit, "classes": classes}
            common |= {"boxes": boxes, "upscaler": options.model(upscaler, UpscaleModel) if upscaler else None}
            value, tile = options.mask_value(mask_value), 512 if tile is None else tile
            dataset = preparation.prepare(
                images, labels, output, gsd=gsd, image_gsd=image_gsd, tile=tile, mask_value=value, **common
            )
    sizes = " and ".join(f"{count:,} {name}" for name, count in dataset.sizes.items())
    what = "roofs" if "roof" in dataset.labels else f"examples at {dataset.gsd:g} m"
    print(f"Wrote {sizes} {what} to {output}. Check the labels in {output / _SHEET}.")


def _overrides(arguments: list[str]) -> tuple[str, dict[str, str]]:
    """The config's name, and each `--config.key=value` or `--config.key value` by key."""
    names: list[str] = []
    overrides, remaining = {}, iter(arguments)
    for argument in remaining:
        if argument.startswith("--config."):
            key, equals, value = argument.removeprefix("--config.").partition("=")
            overrides[key] = value if equals else next(remaining, "true")
        elif argument.startswith("-") or names:
            raise InputError(f"train does not take {argument}. Set a config key like --config.num_steps=500.")
        else:
            names.append(argument)
    if not names:
        raise InputError("No config was named. `roofjax list` shows them, e.g. hisup/small.")
    return names[0], overrides


def train(
    context: Context,
    config: Annotated[str, Argument(help="A name from `roofjax list`, or a .py file.")],
    workdir: Annotated[Path, Option(metavar="DIR", help="The folder for checkpoints and TensorBoard logs.")],
    data: Annotated[
        list[str] | None, Option(metavar="DATASET[=WEIGHT]", help="What to train on. Repeat it to mix datasets.")
    ] = None,
    target: Annotated[
        list[str] | None, Option(metavar="DATASET", help="For uda_height: the images to adapt to. Labels are ignored.")
    ] = None,
    manual_dir: options.ManualDir = "",
    init_from: Annotated[str | None, Option(metavar="BUNDLE", help="Start from this model's weights.")] = None,
    distributed: Annotated[
        bool, Option("--distributed", help="Train with the other hosts of a TPU pod or a Slurm job.")
    ] = False,
    coordinator: Annotated[str | None, Option(metavar="HOST:PORT", help="Elsewhere: the first host's address.")] = None,
    hosts: Annotated[int | None, Option(min=1, metavar="N", help="With --coordinator, how many processes.")] = None,
    host: Annotated[int | None, Option(min=0, metavar="I", help="With --coordinator, this one's number.")] = None,
) -> None:
    """Train a model, or resume. Set any config key with --config.KEY=VALUE."""
    from roofjax import training
    from roofjax.training.sharding import join_hosts

    name, overrides = _overrides([config, *context.args])
    flags = {"data.sources": tuple(data or ()), "data.manual_dir": manual_dir, "init_from": init_from}
    flags["data.target"] = tuple(target or ())
    given = {key: value for key, value in flags.items() if value}
    loaded = training.load_config(name, {**overrides, **given})
    if distributed or coordinator:
        join_hosts(coordinator, hosts, host)
    else:
        options.refuse("without --coordinator", hosts=hosts, host=host)
    with console.progress("Training") as progress:
        training.train(loaded, workdir, progress=lambda step, total, loss: progress(step, total, f"loss {loss:.3f}"))
    print(f"Training is complete. Use it with --model {workdir}, or make a bundle with `roofjax export`.")


def export(
    workdir: Annotated[Path, Argument(help="A training run's folder.")],
    output: Annotated[Path, Option("--output", "-o", metavar="BUNDLE", help="The folder to write.")],
    overwrite: options.Overwrite = False,
) -> None:
    """Write a run's newest checkpoint as a model bundle."""
    from roofjax import training

    training.export(workdir, output, overwrite=overwrite)
    print(f"Wrote {output}.")


def list_all() -> None:
    """List methods, configs, datasets and bundled models."""
    from roofjax.data.sources import builders
    from roofjax.io.bundles import Bundle, bundled_models, read_bundle
    from roofjax.methods import METHODS
    from roofjax.training import list_configs

    def scale(bundle: Bundle) -> str:
        whole = METHODS[bundle.method].whole_examples
        return f"on one building at {bundle.config['data']['crop']} px" if whole else f"at {bundle.gsd:g} m"

    bundles = {name: read_bundle(name) for name in bundled_models()}
    sections = {
        "Methods": dict.fromkeys(METHODS, ""),
        "Configs": list_configs(),
        "Datasets": {name: builder.DESCRIPTION for name, (builder, _) in builders().items()},
        "Bundled models": {name: f"{b.method} {scale(b)}, {b.licence}" for name, b in bundles.items()},
    }
    for title, entries in sections.items():
        print(title, *(f"  {name:<36} {text}".rstrip() for name, text in entries.items()), sep="\n")
