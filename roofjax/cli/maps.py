"""Commands that map and score: demo, predict, heights, evaluate."""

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

    with console.progress("Mapping a generated town") as progress:
        scores = run_demo(output, seed=seed, overwrite=overwrite, progress=progress)
    print(
        f"Found {scores['predicted_buildings']} buildings in a generated town of {scores['true_buildings']}: "
        f"area IoU {scores['iou']:.2f}, building F1 {scores['building_f1']:.2f}.\n"
        f"Open {output / REPORT} in a browser, or town.tif and buildings.gpkg beside it in QGIS."
    )


def predict(
    images: options.Images,
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            help="A .gpkg, .geojson, .shp, .fgb or .parquet layer, COCO .json or .png overlay; "
            "in 3D, .city.json, .city.jsonl, .obj or .glb.",
        ),
    ],
    model: options.ModelName = "outlines",
    gsd: options.Gsd = None,
    crs: options.Crs = None,
    bands: options.Bands = None,
    stretch: options.Stretch = None,
    tile: options.Tile = 1024,
    min_area: Annotated[float, Option(metavar="M2", help="Drop buildings under this many square metres.")] = 5.0,
    lod: Annotated[
        int | None,
        Option(metavar="0|1|2", help="Outlines, blocks or shaped roofs.  [default: what the other options need]"),
    ] = None,
    ndsm: Annotated[Path | None, Option(metavar="F", help="Heights above ground: a raster or a folder.")] = None,
    dsm: options.Dsm = None,
    dtm: options.Dtm = None,
    height_unit: options.HeightUnit = None,
    height_model: Annotated[str | None, Option(metavar="M", help="Estimates what is not measured.")] = None,
    roof_model: Annotated[
        str | None, Option(metavar="M", help="Finds roof lines for --lod 2.  [default: roofs]")
    ] = None,
    refiner: Annotated[str | None, Option(metavar="M", help="A trained mted, to outline each building again.")] = None,
    regularize: Annotated[bool, Option("--regularize", help="Square up the outlines.")] = False,
    tolerance: options.Tolerance = None,
    upscaler: options.Upscaler = None,
    faces: options.Faces = None,
    report: options.Report = None,
    footprints: Annotated[Path | None, Option(metavar="F", help="Your own outlines, with their attributes.")] = None,
    layer: options.Layer = None,
    labels_crs: options.LabelsCrs = None,
    flips: Annotated[bool, Option("--flips", help="Average four mirrored views: slower, and a little better.")] = False,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")] = None,
    workers: Annotated[int | None, Option(metavar="N", help="Run on this many new, local Dask workers.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Map the buildings in images of any size, as outlines, 3D blocks or shaped roofs."""
    from roofjax import mapping
    from roofjax.io.rasters import find_rasters
    from roofjax.mapping.outputs import check_format
    from roofjax.methods import HeightModel, Model, RefinerModel, RoofModel, UpscaleModel

    check_format(output)
    if not regularize:
        options.refuse("without --regularize", tolerance=tolerance)
    if faces and lod not in (None, 2):
        raise InputError(f"--faces is for shaped roofs, not for --lod {lod}. Pass --lod 2.")
    inputs = [*map(Path, find_rasters(images)), *filter(None, [footprints])]
    options.check_outputs(output, faces, report, overwrite=overwrite, inputs=inputs)
    blocks = output.with_name(f"{output.name}.blocks")
    with console.progress("Mapping") as progress:
        result = mapping.predict(
            images,
            gsd=gsd,
            crs=crs,
            bands=options.bands(bands),
            stretch=options.stretch(stretch),
            model=options.model(model, Model),
            tile=tile,
            min_area=min_area,
            lod=2 if faces else lod,
            ndsm=ndsm,
            dsm=dsm,
            dtm=dtm,
            height_unit=height_unit,
            height_model=options.model(height_model, HeightModel) if height_model else None,
            roof_model=options.model(roof_model, RoofModel) if roof_model else None,
            refiner=options.model(refiner, RefinerModel) if refiner else None,
            regularize=(options.TOLERANCE if tolerance is None else tolerance) if regularize else None,
            upscaler=options.model(upscaler, UpscaleModel) if upscaler else None,
            footprints=footprints,
            layer=layer,
            footprints_crs=labels_crs,
            flips=flips,
            scheduler=scheduler,
            workers=workers,
            keep=blocks,
            for_output=[output, *filter(None, [report])],
            progress=progress,
        )
    options.save(result, output, faces, report, overwrite=overwrite)
    blocks.unlink(missing_ok=True)
    print(f"Wrote {result.count:,} buildings to {output}.")
    if result.lod and result.buildings:
        sources = [building.attributes["height_source"] for building in result.buildings]
        print(f"Heights: {sources.count('measured'):,} measured, {sources.count('estimated'):,} roughly estimated.")
    if result.lod == 2 and result.buildings:
        shaped = sum(building.attributes["lod"] == 2 for building in result.buildings)
        print(f"Roofs: {shaped:,} shaped, {len(result.buildings) - shaped:,} left flat.")


def heights(
    images: options.Images,
    output: Annotated[Path, Option("--output", "-o", help="A .tif; or a folder, for one .tif an image.")],
    model: options.ModelName = "heights",
    gsd: options.Gsd = None,
    crs: options.Crs = None,
    bands: options.Bands = None,
    stretch: options.Stretch = None,
    tile: options.Tile = 1024,
    overwrite: options.Overwrite = False,
) -> None:
    """Estimate heights above ground from the image alone."""
    from roofjax.mapping import write_heights
    from roofjax.methods import HeightModel

    with console.progress("Estimating heights") as progress:
        written = write_heights(
            images,
            output,
            gsd=gsd,
            crs=crs,
            bands=options.bands(bands),
            stretch=options.stretch(stretch),
            model=options.model(model, HeightModel),
            tile=tile,
            overwrite=overwrite,
            progress=progress,
        )
    print(f"Wrote {output}." if len(written) == 1 else f"Wrote {len(written):,} rasters to {output}.")


def _score_dataset(model: str | None, data: str, manual_dir: str, split: str, min_area: float) -> dict[str, Any]:
    from roofjax.data.example import Example
    from roofjax.data.sources import find_dataset
    from roofjax.methods import Model
    from roofjax.training.validation import validate

    loaded = options.model(model, Model) if model else None
    dataset = find_dataset(data, manual_dir)
    bundled = {"polygons": "outlines", "roof": "roofs", "heights": "heights"}
    loaded = loaded or options.model(
        next((bundled[key] for key in bundled if key in dataset.labels), "outlines"), Model
    )
    dataset.require([key for key in loaded.method.labels if key in (*bundled, "boxes")])
    examples = dataset.split(split)
    with console.progress("Scoring") as progress:

        def counted() -> Iterator[Example]:
            for done, example in enumerate(examples):
                progress(done, len(examples))
                yield example

        return validate(loaded, counted, min_area=min_area, full=True)[0]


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
    of_heights: Annotated[bool, Option("--heights", help="PREDICTION and TRUTH are rasters of heights.")] = False,
    footprints: Annotated[Path | None, Option(metavar="F", help="With --heights, the true buildings.")] = None,
    height_unit: options.HeightUnit = None,
    contours: Annotated[bool, Option("--contours", help="Add contour (tCA) and vertex accuracy at 1-5 px.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print JSON instead of a table.")] = False,
) -> None:
    """Score predicted buildings against true ones, or a model on a dataset."""
    if of_heights:
        options.refuse("with --heights", images=images, gsd=gsd, min_area=min_area, data=data, contours=contours)
    else:
        options.refuse("without --heights", footprints=footprints, height_unit=height_unit)
    if data is not None and prediction is None:
        scores = _score_dataset(model, data, manual_dir, split, min_area)
    elif prediction is None or truth is None or data is not None or model is not None:
        raise InputError("It is unclear what to score. Give either PREDICTION and TRUTH, or --model and --data.")
    elif of_heights:
        from roofjax.mapping import evaluate_heights

        reading: dict[str, Any] = {
            "crs": crs,
            "height_unit": height_unit,
            "layer": layer,
            "labels_crs": labels_crs,
            "mask_value": options.mask_value(mask_value),
        }
        with console.progress("Scoring") as progress:
            scores = evaluate_heights(prediction, truth, footprints=footprints, progress=progress, **reading)
    else:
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
                contours=contours,
                progress=progress,
            )
    if as_json:
        print(json.dumps(scores, indent=2))
        return
    for name, value in scores.items():
        print(f"{name:<20} {'undefined' if value is None else value if isinstance(value, int) else f'{value:.4f}'}")
