"""Commands that map and score: demo, predict, evaluate."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from roofjax.cli import console, options
from roofjax.errors import InputError


def demo(
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder to write.")] = Path(
        "roofjax-demo"
    ),
    seed: Annotated[int, Option(min=0, help="Which town to generate.")] = 21,
    overwrite: options.Overwrite = False,
) -> None:
    """Generate a town, map it with the bundled model, and write a report."""
    from roofjax.mapping.demo import REPORT, run_demo

    with console.progress("Mapping a generated town"):
        scores = run_demo(output, seed=seed, overwrite=overwrite)
    print(
        f"Found {scores['predicted_buildings']} buildings in a generated town of {scores['true_buildings']}: "
        f"area IoU {scores['iou']:.2f}, building F1 {scores['building_f1']:.2f}.\n"
        f"Open {output / REPORT} in a browser, or town.tif and buildings.gpkg beside it in QGIS."
    )


def predict(
    images: options.Images,
    output: Annotated[
        Path,
        Option("--output", "-o", help="A .gpkg, .geojson, .shp, .fgb or .parquet layer, COCO .json or .png overlay."),
    ],
    model: options.ModelName = "outlines",
    gsd: options.Gsd = None,
    crs: options.Crs = None,
    bands: options.Bands = None,
    stretch: options.Stretch = None,
    tile: Annotated[int, Option(metavar="PX", help="Tile size in the model's pixels. Lower it to save memory.")] = 1024,
    min_area: Annotated[float, Option(metavar="M2", help="Drop buildings under this many square metres.")] = 5.0,
    overwrite: options.Overwrite = False,
) -> None:
    """Map the buildings in images of any size."""
    from roofjax.io.files import check_output
    from roofjax.io.rasters import find_rasters
    from roofjax.io.scenes import open_scenes
    from roofjax.mapping.outputs import check_format
    from roofjax.mapping.prediction import map_scenes
    from roofjax.methods import OutlineModel

    check_format(output)
    check_output(output, overwrite=overwrite, inputs=find_rasters(images))
    chosen, limits, loaded = options.bands(bands), options.stretch(stretch), options.model(model, OutlineModel)
    scenes = open_scenes(images, loaded.gsd, gsd=gsd, crs=crs, bands=chosen, stretch=limits, band_names=loaded.bands)
    check_format(output, scenes)
    with console.progress("Mapping") as progress:
        result = map_scenes(loaded, scenes, tile=tile, min_area=min_area, progress=progress)
    result.save(output, overwrite=overwrite)
    print(f"Wrote {len(result.buildings):,} buildings to {output}.")


def _score_dataset(model: str | None, data: str, manual_dir: str, split: str, min_area: float) -> dict[str, Any]:
    from roofjax.data.example import Example
    from roofjax.data.sources import find_dataset
    from roofjax.methods import Model
    from roofjax.training.validation import validate

    loaded = options.model(model, Model) if model else None
    dataset = find_dataset(data, manual_dir)
    loaded = loaded or options.model("outlines" if "polygons" in dataset.labels else "roofs", Model)
    dataset.require(loaded.method.labels)
    examples = dataset.split(split)
    with console.progress("Scoring") as progress:

        def counted() -> Iterator[Example]:
            for done, example in enumerate(examples):
                progress(done, len(examples))
                yield example

        return validate(loaded, counted(), min_area=min_area, full=True)[0]


def evaluate(
    prediction: Annotated[Path | None, Argument(help="Polygons, COCO results, masks or roof graphs.")] = None,
    truth: Annotated[Path | None, Argument(help="The same, or a folder with images/ and their labels.")] = None,
    images: Annotated[list[str] | None, Option(metavar="PATH", help="Score only where these images have data.")] = None,
    gsd: options.Gsd = None,
    crs: options.Crs = None,
    min_area: Annotated[
        float, Option(metavar="M2", min=0, help="Leave out smaller buildings, in square metres.")
    ] = 0.0,
    layer: options.Layer = None,
    labels_crs: options.LabelsCrs = None,
    mask_value: options.MaskValue = None,
    model: Annotated[
        str | None, Option(metavar="M", help=f"With --data, the model to score. {options.MODEL_HELP}")
    ] = None,
    data: Annotated[str | None, Option(metavar="DATASET", help="A prepared dataset, instead of the files.")] = None,
    manual_dir: options.ManualDir = "",
    split: Annotated[str, Option(help="The split of --data.")] = "validation",
    as_json: Annotated[bool, Option("--json", help="Print JSON instead of a table.")] = False,
) -> None:
    """Score predicted buildings against true ones, or a model on a dataset."""
    if data is not None and prediction is None:
        scores = _score_dataset(model, data, manual_dir, split, min_area)
    elif prediction is not None and truth is not None and data is None and model is None:
        from roofjax import mapping

        with console.progress("Scoring") as progress:
            scores = mapping.evaluate(
                prediction,
                truth,
                images=images,
                gsd=gsd,
                crs=crs,
                min_area=min_area,
                layer=layer,
                labels_crs=labels_crs,
                mask_value=options.mask_value(mask_value),
                progress=progress,
            )
    else:
        raise InputError("It is unclear what to score. Give either PREDICTION and TRUTH, or --model and --data.")
    if as_json:
        print(json.dumps(scores, indent=2))
        return
    for name, value in scores.items():
        print(f"{name:<20} {'undefined' if value is None else value if isinstance(value, int) else f'{value:.4f}'}")
