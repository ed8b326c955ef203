"""Commands that find roofs: roofs, triangulate."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from roofjax.cli import console, options
from roofjax.errors import InputError

if TYPE_CHECKING:
    from roofjax.io.scenes import Scene
    from roofjax.methods import RoofModel

# Pixels along the longer side of an overlay.
_PICTURE = 512


def _crops(model: "RoofModel", scenes: Sequence["Scene"], folder: Path, pictures: bool, overwrite: bool) -> None:
    import shapely
    from PIL import Image

    from roofjax.io.crops import read_whole
    from roofjax.io.files import staged_files
    from roofjax.io.graphs import write_graph
    from roofjax.io.layers import LAYER_SUFFIXES
    from roofjax.mapping.roofs import crop_graph
    from roofjax.viz import overlay

    if folder.suffix.lower() in (*LAYER_SUFFIXES, ".json") and not folder.is_dir():
        raise InputError(f"{folder} is a file's name, but crops need a folder. For a GIS layer, pass --footprints.")
    stems = [Path(scene.rasters[0].path).stem for scene in scenes]
    names = [stem + ending for stem in stems for ending in (".json", ".overlay.png")[: 1 + pictures]]
    empty = 0
    with contextlib.ExitStack() as stack:
        scratch = stack.enter_context(staged_files(folder, names, overwrite=overwrite))
        progress = stack.enter_context(console.progress("Finding roofs"))
        for done, (stem, scene) in enumerate(zip(stems, scenes, strict=True), 1):
            graph = crop_graph(model, scene)
            write_graph(scratch / f"{stem}.json", graph)
            if pictures:
                lines = scene.grid.to_pixels(shapely.linestrings(graph.segments))
                picture = overlay(read_whole(scene)[0], lines, zoom=_PICTURE / max(scene.grid.shape))
                Image.fromarray(picture).save(scratch / f"{stem}.overlay.png")
            empty += not len(graph.edges)
            progress(done, len(scenes))
    print(f"Wrote {len(scenes):,} roof graphs to {folder}." + f" In {empty:,} no roof was found." * bool(empty))


def roofs(
    images: Annotated[
        list[str], Argument(metavar="IMAGE...", help="Crops of one building each; with --footprints, orthophotos.")
    ],
    output: Annotated[
        Path,
        Option("--output", "-o", help="A folder. With --footprints, also a .gpkg, .geojson, .shp, .fgb or .parquet."),
    ],
    model: options.ModelName = "roofs",
    footprints: Annotated[Path | None, Option(metavar="F", help="Polygons that say where the buildings are.")] = None,
    pictures: Annotated[bool, Option("--pictures", help="Also draw each crop's graph, as <stem>.overlay.png.")] = False,
    gsd: options.Gsd = None,
    crs: options.Crs = None,
    bands: options.Bands = None,
    stretch: options.Stretch = None,
    layer: options.Layer = None,
    labels_crs: options.LabelsCrs = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find the corners, lines and faces of roofs."""
    from roofjax.io.crops import open_crops, open_orthophotos
    from roofjax.io.files import check_output
    from roofjax.io.labels import open_footprints
    from roofjax.io.rasters import find_rasters
    from roofjax.mapping import roofs as mapping
    from roofjax.mapping.outputs import check_format
    from roofjax.methods import RoofModel

    chosen, limits = options.bands(bands), options.stretch(stretch)
    if footprints is None:
        options.refuse("without --footprints", layer=layer, labels_crs=labels_crs)
        loaded = options.model(model, RoofModel)
        scenes = open_crops(images, bands=chosen, stretch=limits, band_names=loaded.bands)
        _crops(loaded, scenes, output, pictures, overwrite)
        mapping.warn_of_orthophotos(images)
        return
    if pictures:
        raise InputError("--pictures is for crops. With --footprints, open the layers over the image in a GIS.")
    output = output / "roofs.gpkg" if output.is_dir() or not output.suffix else output
    files, loaded = mapping.roof_files(output), options.model(model, RoofModel)
    outlines = open_footprints(footprints, layer=layer, crs=labels_crs)
    scenes = open_orthophotos(images, gsd=gsd, crs=crs, bands=chosen, stretch=limits, band_names=loaded.bands)
    check_format(output, scenes)
    for path in files:
        check_output(path, overwrite=overwrite, inputs=[footprints, *find_rasters(images)])
    with console.progress("Finding roofs") as progress:
        result = mapping.map_footprints(loaded, scenes, outlines, progress)
    result.save(output, overwrite=overwrite)
    found, faces = sum(bool(roof.faces) for roof in result.roofs), sum(len(roof.faces) for roof in result.roofs)
    print(f"Wrote {found:,} roofs, with {faces:,} faces, to {' and '.join(map(str, files))}.")


def triangulate(
    frames: Annotated[list[str], Argument(metavar="FRAME...", help="Overlapping frames, or folders of them.")],
    output: Annotated[Path, Option("--output", "-o", help="A .city.json, .city.jsonl, .obj or .glb; or a GIS layer.")],
    cameras: Annotated[Path, Option(metavar="F", help="A table of positions and angles, or reconstruction.json.")],
    footprints: Annotated[Path, Option(metavar="F", help="Polygons that say where the buildings are.")],
    interior: options.Interior = None,
    dtm: options.Dtm = None,
    ground: Annotated[float | None, Option(metavar="Z", help="Instead of --dtm, one elevation for all.")] = None,
    height_unit: options.HeightUnit = None,
    model: options.ModelName = "roofs",
    views: Annotated[int, Option(metavar="N", help="The most frames to use for a building.")] = 6,
    strict: Annotated[bool, Option("--strict", help="Use only frames whose roof graphs are identical.")] = False,
    crs: Annotated[str | None, Option("--crs", metavar="CRS", help="The CRS of the cameras' positions.")] = None,
    bands: options.Bands = None,
    stretch: options.Stretch = None,
    layer: options.Layer = None,
    labels_crs: options.LabelsCrs = None,
    faces: options.Faces = None,
    report: options.Report = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Build roofs in 3D from overlapping frames, with no surface model."""
    from roofjax import mapping
    from roofjax.io.city_models import is_city_model
    from roofjax.mapping.city import check_layer_name
    from roofjax.methods import RoofModel

    if not is_city_model(output):
        check_layer_name(output, also=(".city.json", ".city.jsonl", ".obj", ".glb"))
    if dtm is None:
        options.refuse("without --dtm", height_unit=height_unit)
    options.check_outputs(output, faces, report, overwrite=overwrite, inputs=[cameras, footprints])
    with console.progress("Triangulating") as progress:
        result = mapping.triangulate(
            frames,
            cameras,
            footprints,
            options.model(model, RoofModel),
            interior=interior,
            dtm=dtm,
            ground=ground,
            height_unit=height_unit,
            crs=crs,
            layer=layer,
            footprints_crs=labels_crs,
            bands=options.bands(bands),
            stretch=options.stretch(stretch),
            views=views,
            strict=strict,
            progress=progress,
        )
    options.save(result, output, faces, report, overwrite=overwrite)
    shaped, blocks, none = (sum(b.attributes["lod"] == lod for b in result.buildings) for lod in (2, 1, 0))
    print(f"Wrote {output}: {shaped:,} shaped roofs, {blocks:,} blocks and {none:,} buildings with no solid.")
