"""Periodic scores and pictures on held-out examples."""

from collections.abc import Mapping

import numpy as np
import shapely

from roofjax.data.datasets import Split
from roofjax.data.example import Example
from roofjax.data.warping import resize
from roofjax.geometry.pixels import valid_region
from roofjax.geometry.polygons import as_array, clip
from roofjax.methods import Model
from roofjax.metrics import ImageResult, outline_scores

# Square metres. Smaller things are slivers at a tile's edge more often than buildings.
MIN_AREA = 10.0


def example_result(model: Model, example: Example, min_area: float = MIN_AREA) -> tuple[Example, ImageResult]:
    """The example at the model's resolution, and its predicted and true buildings of at least `min_area` m²."""
    example = resize(example, model.gsd)
    buildings = model(example)
    predicted, origin = clip((building.outline for building in buildings), valid_region(example.valid_mask))
    scores, true = np.array([building.score for building in buildings])[origin], as_array(example.polygons or ())
    found, labelled = (shapely.area(polygons) * example.gsd**2 >= min_area for polygons in (predicted, true))
    area = float(example.valid_mask.sum())
    return example, ImageResult(predicted[found], true[labelled], example.shape, scores[found], area=area)


def validate(
    model: Model, splits: Mapping[str, Split], limit: int
) -> tuple[dict[str, dict[str, float]], dict[str, tuple[Example, ImageResult]]]:
    """For each split, scores on up to `limit` examples, and the example with the most buildings."""
    scores, samples = {}, {}
    for name, split in splits.items():
        results: list[ImageResult] = []
        for index in range(min(len(split), limit)):
            example, result = example_result(model, split[index])
            if all(len(result.true) > len(earlier.true) for earlier in results):
                samples[name] = example, result
            results.append(result)
        found = outline_scores(results, coco=False)
        scores[name] = {key: found[key] for key in ("iou", "building_f1")}
    return scores, samples
