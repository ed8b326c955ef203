"""HEAT on ResNet-50 at 256 px, with the hyperparameters of Foss, section 5.2.

    roofjax train heat/px256 --workdir runs/heat --manual-dir DIR

Published on VWB: corner F1 87.1, edge F1 76.2 (Zhao, table 5.2), from an ImageNet start. Not reproduced here.
The length is 800 epochs of VWB's 1,601 roofs; set `num_steps` for other data.
"""

from ml_collections import ConfigDict
from roofjax.configs import base

from roofjax.methods.heat import HEATMethod


def get_config() -> ConfigDict:
    config = base.get_config()
    config.update(method="heat", num_steps=800 * 1601 // 16, batch_size=16)
    config.data.update(sources=("vwb",), crop=256, workers=8)
    config.augmentation.rotate = 1.0
    config.optimizer.update(learning_rate=2e-4, weight_decay=1e-5, clip_norm=0.1, schedule="step", drop_after=0.75)
    config.update(HEATMethod.defaults())
    return config
