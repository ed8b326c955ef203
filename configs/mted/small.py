"""MTED narrowed to learn on two CPU cores, on generated towns unless `--data` is given.

roofjax train mted/small --workdir runs/mted
"""

from ml_collections import ConfigDict
from roofjax.configs import base
from roofjax.configs.mted import airs


def get_config() -> ConfigDict:
    config = base.from_imagenet(base.on_two_cores(airs.get_config()))
    config.update(num_steps=3500, eval_every=3500)
    config.data.crop = 96
    config.augmentation.update(rotate=0.7, zoom=1.2)
    config.model.update(width=32, edge_width=8.0, max_edges=16, mask_layers=2)
    config.model.update(anchor_sizes=(10.0, 20.0, 52.0), anchor_ratios=(1.4, 5.0))
    config.model.update(anchor_angles=(0.0, 30.0, 60.0, 90.0, 120.0, 150.0))
    config.model.update(proposals=48, pool=(4, 7), context=3.0, hidden=128)
    config.loss.update(objectness=3.0, positive_iou=0.5, mask=3.0)
    config.decode.update(min_score=0.25, max_overlap=0.2, min_iou=0.85)
    return config
