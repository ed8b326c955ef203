"""Commands that work on images or results as they are: upscale, regularize, view."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from roofjax.cli import console, options


def upscale(
    images: options.Images,
    output: Annotated[Path, Option("--output", "-o", help="A .tif; or a folder, for one .tif a scene.")],
    model: Annotated[str, Option(metavar="M", help="A trained msca_rfanet: a bundle, or a training run's folder.")],
    crs: options.Crs = None,
    bands: options.Bands = None,
    stretch: options.Stretch = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Enlarge images with a super-resolution model."""
    from roofjax import mapping
    from roofjax.methods import UpscaleModel

    with console.progress("Upscaling") as progress:
        written = mapping.upscale(
            images,
            output,
            options.model(model, UpscaleModel),
            crs=crs,
            bands=options.bands(bands),
            stretch=options.stretch(stretch),
            overwrite=overwrite,
            progress=progress,
        )
    print(f"Wrote {output}." if len(written) == 1 else f"Wrote {len(written):,} images to {output}.")


def regularize(
    source: Annotated[Path, Argument(metavar="IN", help="A polygon layer in any CRS.")],
    output: Annotated[Path, Option("--output", "-o", help="A .gpkg, .geojson, .shp, .fgb or .parquet layer.")],
    tolerance: options.Tolerance = None,
    layer: options.Layer = None,
    labels_crs: options.LabelsCrs = None,
    gsd: Annotated[float | None, Option(metavar="M", help="Metres per unit of a layer with no CRS.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Square up the polygons of any layer."""
    from roofjax.mapping import regularize_layer

    tolerance = options.TOLERANCE if tolerance is None else tolerance
    with console.progress("Regularizing"):
        count = regularize_layer(
            source, output, tolerance=tolerance, layer=layer, crs=labels_crs, gsd=gsd, overwrite=overwrite
        )
    print(f"Wrote {count:,} features to {output}.")


def view(
    result: Annotated[Path, Argument(help="A polygon layer, CityJSON, or a crop's roof graph.")],
    output: Annotated[Path, Option("--output", "-o", metavar="F.html", help="The page to write.")],
    image: Annotated[list[str] | None, Option(metavar="PATH", help="Imagery to show under it.")] = None,
    layer: options.Layer = None,
    labels_crs: options.LabelsCrs = None,
    crs: options.Crs = None,
    bands: options.Bands = None,
    stretch: options.Stretch = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Make one web page that shows a result, in plan and in 3D, and works offline."""
    from roofjax import mapping

    with console.progress("Drawing"):
        mapping.view(
            result,
            output,
            images=image,
            layer=layer,
            result_crs=labels_crs,
            crs=crs,
            bands=options.bands(bands),
            stretch=options.stretch(stretch),
            overwrite=overwrite,
        )
    print(f"Open {output} in a browser.")
