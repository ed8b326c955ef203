"""Our side of each job. Each imports only what it needs, since imports count towards its memory."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cases import inputs

Job = Callable[[], Any]


def predict(small: dict[str, Any], large: dict[str, Any], output: Path) -> tuple[Job, Job]:
    """Each dictionary holds the arguments of one run."""
    from roofjax import mapping
    from roofjax.methods import load_model

    models: dict[str, Any] = {"model": load_model("outlines")}
    for lod, key, name in ((1, "height_model", "heights"), (2, "roof_model", "roofs")):
        models |= {key: load_model(name)} if large.get("lod", 0) >= lod else {}

    def run(arguments: dict[str, Any]) -> int:
        (kept := output.with_suffix(".blocks")).unlink(missing_ok=True)
        result = mapping.predict(**arguments, **models, keep=kept)
        result.save(output, overwrite=True)
        return result.count

    return lambda: run(small), lambda: run(large)


def inference(path: Path) -> Job:
    from roofjax.io.bundles import Bundle
    from roofjax.methods.loading import from_bundle

    needs = inputs.load(path)
    config, image = needs["config"], needs["images"][0]
    model: Any = from_bundle(Bundle("hisup", config, 0.3, [], config["normalisation"], "", needs["weights"], {}))
    return lambda: model.maps(image, np.ones(image.shape[:2], bool)).building


def _stepper(needs: dict[str, Any]) -> Callable[[Any], float]:
    import jax

    from roofjax.methods import build_method
    from roofjax.training import sharding, state

    config, mesh = needs["config"], sharding.data_mesh()
    method = build_method(config)
    start = jax.jit(
        lambda weights: state.initial_state(method, config, weights), out_shardings=sharding.replicated(mesh)
    )
    current, step = start(needs["weights"]), state.make_step(method, config, mesh)

    def advance(batch: Any) -> float:
        nonlocal current
        current, terms = step(current, sharding.shard_batch(batch, mesh))
        return float(terms["loss"])

    return advance


def training(path: Path) -> Job:
    step = _stepper(needs := inputs.load(path))
    return lambda: step(needs["batch"])


def _batches(config: dict[str, Any], towns: Path) -> Any:
    from roofjax.data import pipeline
    from roofjax.data.augmentation import Augmentation
    from roofjax.methods import build_method

    method, augmentation = build_method(config), Augmentation(**config["augmentation"])
    options = {"labels": method.labels, "augmentation": augmentation, "size": config["data"]["crop"]}
    crops = pipeline.crops([inputs.load(towns)], [1.0], gsd=inputs.GSD, seed=0, **options)
    return pipeline.batches(crops, method.targets, batch_size=config["batch_size"])


def examples_a_core(path: Path, towns: Path, crop: int) -> float:
    """Examples with their targets for each second of processor time, from decoded images."""
    config = inputs.load(path)["config"]
    config["batch_size"], config["data"]["crop"] = 8, crop
    next(batches := _batches(config, towns))
    start = time.process_time()
    count = sum(len(next(batches)["image"]) for _ in range(25))
    return count / (time.process_time() - start)


def waiting(path: Path, towns: Path) -> tuple[Job, Job]:
    """The job is 30 steps, and returns the share of their time between one's end and having the next batch."""
    step, batches = _stepper(needs := inputs.load(path)), _batches(needs["config"], towns)

    def run(steps: int) -> float:
        start, waited = time.perf_counter(), 0.0
        for _ in range(steps):
            asked, batch = time.perf_counter(), next(batches)
            waited += time.perf_counter() - asked
            step(batch)
        return waited / (time.perf_counter() - start)

    return lambda: run(2), lambda: run(30)


def polygons(side: int) -> Job:
    from roofjax.geometry.polygonize import OutlineMaps, Polygonizer
    from roofjax.io.bundles import BUNDLED, MANIFEST

    decode = json.loads((BUNDLED / "outlines" / MANIFEST).read_text())["config"]["decode"]
    polygonizer = Polygonizer(**{key: decode[key] for key in decode.keys() & vars(Polygonizer())})
    maps = OutlineMaps(inputs.probabilities(side))
    return lambda: len(polygonizer(maps))


def evaluation(buildings: int, boundary: bool) -> tuple[Job, Job]:
    from roofjax.metrics import ImageResult, coco_scores

    results = [ImageResult(found, true, (512, 512), scores) for found, true, scores in inputs.scored_images(buildings)]
    return lambda: coco_scores(results[:2]), lambda: coco_scores(results, boundary=boundary)["ap"]


def operation(name: str) -> Job:
    import jax

    from roofjax import ops

    function, arguments = {
        "attention": (ops.deformable_attention, inputs.attention),
        "roi_align": (lambda x, boxes: ops.roi_align(x, boxes, 7), inputs.regions),
        "rotated_iou": (lambda first, second: ops.rotated_iou(first[:, None], second), inputs.rotated_boxes),
    }[name]
    compiled, arrays = jax.jit(function), jax.device_put(tuple(arguments()))
    return lambda: np.asarray(compiled(*arrays))
