"""PolyMapper narrowed to learn on two CPU cores, on generated towns unless `--data` is given.

roofjax train polymapper/small --workdir runs/polymapper
"""

from ml_collections import ConfigDict
from roofjax.configs import base
from roofjax.configs.polymapper import crowdai


def get_config() -> ConfigDict:
    config = base.from_imagenet(base.on_two_cores(crowdai.get_config()))
    config.update(num_steps=3500, gsd=0.5)
    config.model.update(width=32, skip_width=16, anchor_sizes=(0.0, 22.0, 48.0))
    config.model.update(state_width=8, relative=True, max_vertices=10, max_buildings=16)
    config.loss.update(objectness=10.0, anchor_boxes=2.0, positive_iou=0.45, negative_iou=0.35, samples=512)
    config.loss.update(sequence=0.5, smoothing=0.8, regions=1)
    config.decode.update(beams=3, min_score=0.3, min_mean_score=0.45, max_overlap=0.2)
    return config
