"""Our speed and memory beside those of the usual tools, in one run, as the tables of docs/speed.md.

    pip install -e ".[benchmarks]"
    python benchmarks/speed.py [CASE...]

Inputs are generated. Every job runs in a new process, with no compilation cache. Where
both sides should give the same numbers, that is checked. Run nothing else meanwhile.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from cases.measuring import Measured, call, measure

# A config, the side of an image to infer on, and the count and side of a training batch.
BUNDLED, W18 = ("hisup/outlines_wide", 1344, (8, 224)), ("hisup/w18", 512, (2, 256))
HEADER = (
    "| job | against | seconds, ours / theirs | times as fast | first call, s | peak MB |\n|---|---|---|---|---|---|"
)
Lines = Iterator[str]


def row(job: str, peer: str, ours: Measured, theirs: Measured) -> str:
    times = f"{ours.seconds:.3g} / {theirs.seconds:.3g} | {theirs.seconds / ours.seconds:.2f}"
    costs = f"{ours.first:.2f} / {theirs.first:.2f} | {ours.memory:.0f} / {theirs.memory:.0f}"
    return f"| {job} | {peer} | {times} | {costs} |"


def growth(job: str, small: Measured, large: Measured) -> str:
    return (
        f"- {job}: {small.value:,} to {large.value:,} buildings; {small.seconds:.3g} to {large.seconds:.3g} s "
        f"({large.seconds / small.seconds:.1f}×); {small.memory:.0f} to {large.memory:.0f} MB "
        f"({large.memory / small.memory:.2f}×)"
    )


def _mapped(folder: Path, size: tuple[int, int], lod: int = 0) -> Measured:
    first, large = ({"images": call("making.scene", folder, *shape), "lod": lod} for shape in ((1, 1), size))
    return measure("ours.predict", first, large, folder / ("ours.city.json" if lod else "ours.gpkg"), repeats=1)


def predict(folder: Path) -> Lines:
    ours, needs = _mapped(folder, (10, 10)), call("making.usual_stack", folder, [(1000, 1000), (10_000, 10_000)])
    call("usual_stack.train", needs)
    scenes = [call("making.scene", folder, side, side) for side in (1, 10)]
    theirs = measure("usual_stack.predict", needs, *scenes, folder / "theirs.gpkg", repeats=1)
    yield row(
        f"`predict`, 100 megapixels ({ours.value:,} / {theirs.value:,} buildings)", "the usual stack", ours, theirs
    )
    yield growth("LoD0, 10 to 100 megapixels", _mapped(folder, (2, 5)), ours)


def networks(folder: Path) -> Lines:
    for title, (name, side, batch) in (("bundled network", BUNDLED), ("HiSup-W18", W18)):
        needs = call("making.network", folder, name, side, batch)
        for kind, size in (("inference", f"{side}² px"), ("training", f"{batch[0]} × {batch[1]}² px")):
            ours, theirs = (measure(f"{who}.{kind}", needs, repeats=9) for who in ("ours", "peers"))
            np.testing.assert_allclose(ours.value, theirs.value, rtol=1e-3, atol=1e-3)
            yield row(f"{title}, {kind}, {size}", "PyTorch", ours, theirs)
            if kind == "inference":
                theirs = measure("peers.inference", needs, True, repeats=9)
                np.testing.assert_allclose(ours.value, theirs.value, atol=1e-3)
                yield row("the same", "PyTorch, batch norm folded", ours, theirs)


def polygons(folder: Path) -> Lines:
    ours = measure("ours.polygons", 2048)
    theirs = min((measure("peers.polygons", 2048, cores) for cores in (1, 0)), key=lambda run: run.seconds)
    assert ours.value == theirs.value
    yield row(f"polygons, {ours.value:,} on 2048² px", "shapes and buildingregulariser", ours, theirs)
    yield growth("Polygons of one mask, 2048² to 6464² px", ours, measure("ours.polygons", 6464, repeats=1))


def evaluation(folder: Path) -> Lines:
    theirs = measure("peers.evaluation", 100_000, repeats=1)
    for title, boundary in (("AP and AR", False), ("the same, and our boundary AP", True)):
        ours = measure("ours.evaluation", 100_000, boundary, repeats=1)
        np.testing.assert_allclose(ours.value, theirs.value, atol=1e-9)
        yield row(f"100,000 buildings: {title}", "pycocotools", ours, theirs)


def operations(folder: Path) -> Lines:
    for name, title, peer in (
        ("attention", "deformable attention", "`grid_sample`"),
        ("roi_align", "RoIAlign", "`grid_sample`"),
        ("rotated_iou", "rotated IoU, 1,000 × 1,000", "shapely"),
    ):
        ours, theirs = (measure(f"{who}.operation", name, repeats=21) for who in ("ours", "peers"))
        np.testing.assert_allclose(ours.value, theirs.value, atol=1e-3)
        yield row(title, peer, ours, theirs)


def pipeline(folder: Path) -> Lines:
    needs, towns = call("making.network", folder, *BUNDLED), folder / "towns.pickle"
    share = measure("ours.waiting", needs, towns, repeats=1).value
    yield f"- Training the bundled network waits for input {share:.1%} of the time"
    for setup, crop in ((BUNDLED, BUNDLED[2][1]), (W18, 512)):
        rate = call("ours.examples_a_core", call("making.network", folder, *setup), towns, crop)
        yield f"- {setup[0]}: {rate:.0f} examples of {crop}² px a second a core"


def levels(folder: Path) -> Lines:
    yield growth("LoD1, estimated, 2 to 20 megapixels", _mapped(folder, (1, 2), 1), _mapped(folder, (4, 5), 1))
    place = {"images": call("making.scene", folder, 1, 1), "ndsm": call("making.scene", folder, 1, 1, "heights")}
    first, *runs = (place | {"lod": 2, "footprints": call("making.footprints", folder, n)} for n in (1, 12, 120))
    yield growth("LoD2", *(measure("ours.predict", first, run, folder / "ours.city.json", repeats=1) for run in runs))


def startup(folder: Path) -> Lines:
    def seconds(*arguments: object) -> float:
        start, environment = time.perf_counter(), os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder / "startup")}
        command = [sys.executable, "-m", "roofjax", *map(str, arguments)]
        subprocess.run(command, env=environment, check=True, capture_output=True)
        return time.perf_counter() - start

    yield f"- `--help`: {statistics.median(seconds('--help') for _ in range(5)):.2f} s"
    image = call("making.scene", folder, 1, 1)
    cold, warm = (seconds("predict", image, "-o", folder / f"{name}.gpkg") for name in ("cold", "warm"))
    yield f"- The `predict` command on a megapixel: {cold:.1f} s, and {warm:.1f} s the second time"


def gigapixel(folder: Path) -> Lines:
    found = _mapped(folder, (25, 40))
    yield f"- A gigapixel: {found.value:,} buildings, {found.seconds:.0f} s, {found.memory:.0f} MB"


CASES: dict[str, Callable[[Path], Lines]] = {
    case.__name__: case
    for case in (predict, networks, polygons, evaluation, operations, pipeline, levels, startup, gigapixel)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"by default all of: {', '.join(CASES)}")
    chosen, notes = parser.parse_args().cases or list(CASES), []
    if unknown := set(chosen) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    print(HEADER)
    with tempfile.TemporaryDirectory() as scratch:
        try:
            for line in (line for name in chosen for line in CASES[name](Path(scratch))):
                if line.startswith("|"):
                    print(line, flush=True)
                else:
                    notes.append(line)
        finally:
            print("", *notes, sep="\n")
