"""The peers' side of each job. Each imports only what it needs, since imports count towards its memory."""

import contextlib
import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from affine import Affine

from cases import inputs

Job = Callable[[], Any]


def inference(path: Path, folded: bool = False) -> Job:
    from cases.torch_hisup import HiSup

    needs = inputs.load(path)
    network = HiSup(needs["config"], needs["weights"])
    if folded:
        network.fold()
    return lambda: network.infer(needs["images"])["building"][0].numpy()


def training(path: Path) -> Job:
    from cases.torch_hisup import HiSup, Trainer

    needs = inputs.load(path)
    trainer = Trainer(HiSup(needs["config"], needs["weights"]))
    return lambda: trainer.step(needs["batch"])


def regularised(mask: np.ndarray, transform: Affine, cores: int = 0) -> Any:
    """A data frame of a mask's regions of 5 m² or more, squared up on so many cores; with 0, on all."""
    import geopandas
    from buildingregulariser import regularize_geodataframe
    from rasterio import features

    traced = [shapely.geometry.shape(shape) for shape, _ in features.shapes(mask, mask > 0, transform=transform)]
    warnings.filterwarnings("ignore", "Regularized polygon has low IoU")
    frame = geopandas.GeoDataFrame(geometry=traced, crs=inputs.CRS)
    return regularize_geodataframe(frame[frame.area >= 5], num_cores=cores)


def polygons(side: int, cores: int) -> Job:
    found = inputs.probabilities(side)
    return lambda: len(regularised((found > 0.5).view(np.uint8), Affine.scale(inputs.GSD), cores))


def evaluation(buildings: int) -> tuple[Job, Job]:
    from pycocotools import mask as masks
    from pycocotools.coco import COCO
    from pycocotools.cocoeval import COCOeval

    def listed(polygons: np.ndarray) -> list[list[float]]:
        return [shapely.get_coordinates(polygon)[:-1].ravel().tolist() for polygon in polygons]

    images = [(listed(found), listed(true), scores) for found, true, scores in inputs.scored_images(buildings)]

    def dataset(images: list[Any], which: int) -> COCO:
        coco, annotations = COCO(), []
        for number, image in enumerate(images):
            encoded = masks.frPyObjects(image[which], 512, 512)
            for mask, area, score in zip(encoded, masks.area(encoded), image[2], strict=True):
                names = {"id": len(annotations) + 1, "image_id": number, "category_id": 1}
                annotations.append(names | {"segmentation": mask, "area": area, "score": score, "iscrowd": 0})
        sizes = [{"id": number, "height": 512, "width": 512} for number in range(len(images))]
        coco.dataset = {"images": sizes, "annotations": annotations, "categories": [{"id": 1}]}
        coco.createIndex()
        return coco

    def run(images: list[Any]) -> float:
        with contextlib.redirect_stdout(io.StringIO()):
            evaluator = COCOeval(dataset(images, 1), dataset(images, 0), "segm")
            evaluator.evaluate()
            evaluator.accumulate()
            evaluator.summarize()
        return evaluator.stats[0]

    return lambda: run(images[:2]), lambda: run(images)


def _attention() -> Job:
    import torch

    values, locations, weights = inputs.attention()
    count, queries, heads = weights.shape[:3]
    maps = [torch.from_numpy(x).permute(0, 3, 4, 1, 2).flatten(0, 1).contiguous() for x in values]

    def run() -> np.ndarray:
        grids, shares = (torch.from_numpy(x).transpose(1, 2).flatten(0, 1) for x in (2 * locations - 1, weights))
        samples = (torch.nn.functional.grid_sample(x, grids[:, :, i], align_corners=False) for i, x in enumerate(maps))
        total = sum((sample * shares[:, None, :, i]).sum(-1) for i, sample in enumerate(samples))
        return total.reshape(count, heads, -1, queries).permute(0, 3, 1, 2).numpy()

    return run


def _roi_align() -> Job:
    import torch
    import torch.nn.functional as F

    features, boxes = map(torch.from_numpy, inputs.regions())
    features, steps = features.permute(0, 3, 1, 2).contiguous(), (torch.arange(14) + 0.5) / 14

    def run() -> np.ndarray:
        shares, corners = torch.stack(torch.meshgrid(steps, steps, indexing="xy"), -1), boxes[0, :, None, None]
        grid = (corners[..., :2] + shares * (corners[..., 2:] - corners[..., :2])) / features.shape[-1] * 2 - 1
        # One box to a batch element, which is what PyTorch spreads over the cores.
        samples = F.grid_sample(features.expand(len(grid), -1, -1, -1), grid, "bilinear", "border", False)
        return F.avg_pool2d(samples, 2).permute(0, 2, 3, 1)[None].numpy()

    return run


def _rotated_iou() -> Job:
    x, y, length, width, angle = np.moveaxis(inputs.rotated_boxes().astype(float)[..., None], 2, 0)

    def run() -> np.ndarray:
        corners = x + 1j * y + (length * (-1, 1, 1, -1) + 1j * width * (-1, -1, 1, 1)) / 2 * np.exp(1j * angle)
        first, second = shapely.polygons(np.stack([corners.real, corners.imag], -1))
        i, j = shapely.STRtree(second).query(first, "intersects")
        shared, overlaps = shapely.area(shapely.intersection(first[i], second[j])), np.zeros((len(first), len(second)))
        overlaps[i, j] = shared / (shapely.area(first)[i] + shapely.area(second)[j] - shared)
        return overlaps

    return run


def operation(name: str) -> Job:
    return {"attention": _attention, "roi_align": _roi_align, "rotated_iou": _rotated_iou}[name]()
