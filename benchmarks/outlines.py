"""Scores a model on the five real test places, through `predict` and `evaluate`.

    python benchmarks/outlines.py $ROOFJAX_DATA/outlines [--model outlines]

Each place has `test/images`, and `test/masks` or `test/labels.geojson`. The last row is the share of buildings
that stay the same, at IoU 0.9, when the tile size changes from 1024 to 256.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from roofjax.mapping import BuildingMap, evaluate, predict
from roofjax.methods import OutlineModel, load_model
from roofjax.metrics import match_polygons

# The pixel size of places whose images have no georeference.
PLACES = {"tyrol": 0.3, "chicago": 0.3, "herault": None, "banepa": None, "kampala": None}
ROWS = (
    "iou",
    "building_f1",
    "median_vertices",
    "ap",
    "ap50",
    "iou_with_flips",
    "building_f1_with_flips",
    "same_when_retiled",
)


def same_share(first: BuildingMap, second: BuildingMap) -> float:
    matched = 0
    for image in {building.attributes.get("image") for building in first.buildings}:
        pair = ([b.outline for b in each.buildings if b.attributes.get("image") == image] for each in (first, second))
        matched += len(match_polygons(*pair, threshold=0.9))
    return matched / max(len(first.buildings), len(second.buildings))


def score(model: OutlineModel, place: Path, gsd: float | None) -> dict[str, float]:
    def scores(result: BuildingMap) -> dict[str, float]:
        with tempfile.TemporaryDirectory() as scratch:
            result.save(output := Path(scratch) / "buildings.gpkg")
            return evaluate(output, place, gsd=gsd, min_area=10)

    result = predict(place / "images", model, gsd=gsd)
    flipped = scores(predict(place / "images", model, gsd=gsd, flips=True))
    same = same_share(result, predict(place / "images", model, gsd=gsd, tile=256))
    return (
        scores(result) | {f"{name}_with_flips": value for name, value in flipped.items()} | {"same_when_retiled": same}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--model", default="outlines")
    arguments = parser.parse_args()
    model = load_model(arguments.model, OutlineModel)
    scores = [score(model, arguments.data / place / "test", gsd) for place, gsd in PLACES.items()]
    print("|", " | ".join(["", *PLACES, "mean"]), "|\n" + "|---" * (len(PLACES) + 2) + "|")
    for row in ROWS:
        values = [place[row] for place in scores]
        print("|", " | ".join([row, *(f"{value:.3f}" for value in [*values, np.mean(values)])]), "|")


if __name__ == "__main__":
    main()
