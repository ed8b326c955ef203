"""Scores a small model on Tyrol's test split, beside the baseline that its method is compared with.

roofjax prepare DATA/outlines/tyrol/train/images --labels DATA/outlines/tyrol/train/masks --gsd 0.3 -o tyrol
roofjax train tal/small --data tyrol --workdir runs/tal
python benchmarks/tyrol.py DATA/outlines/tyrol/test runs/tal
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import shapely

from roofjax.cli.options import model as open_model
from roofjax.data.preparation import prepare
from roofjax.geometry import Building
from roofjax.io.writers import write_layer
from roofjax.mapping import evaluate, predict
from roofjax.methods import Model, OutlineModel
from roofjax.training.validation import MIN_AREA, validate

GSD = 0.3
SHOWN = ("iou", "building_f1", "tca", "vertex_f1", "psnr", "ssim")


def scores(model: Model, place: Path, scratch: Path) -> dict[str, Any]:
    if not isinstance(model, OutlineModel):
        split = prepare(place / "images", place / "masks", scratch / "test", gsd=GSD, validation=0).split("train")
        return validate(model, lambda: split, full=True)[0]
    buildings, found = predict(place / "images", model, gsd=GSD).buildings, {}
    boxes = [Building(shapely.envelope(b.outline), b.score, b.attributes) for b in buildings]
    for prefix, own in (("", buildings), ("filled_boxes_", boxes)):
        write_layer(path := scratch / f"{prefix}found.gpkg", own, None)
        found |= {prefix + k: v for k, v in evaluate(path, place, gsd=GSD, min_area=MIN_AREA, contours=True).items()}
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("place", type=Path)
    parser.add_argument("model")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name, value in scores(open_model(arguments.model, Model), arguments.place, Path(folder)).items():
            if name.endswith(SHOWN) and value is not None:
                print(f"{name:<28} {value:.3f}")
