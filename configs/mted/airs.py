"""MTED on crops of AIRS, with the hyperparameters of Wu, section 3.3.2.

    roofjax train mted/airs --workdir runs/mted --manual-dir DOWNLOADS

Published: IoU 85.8, VertexF 51.7, against 88.4 and 20.3 for its baseline (Wu, table 3.1). Not reproduced here.
The paper starts from ImageNet: set `backbone_weights`.
"""

from ml_collections import ConfigDict
from roofjax.configs import base

from roofjax.methods.mted import MTEDMethod


def get_config() -> ConfigDict:
    config = base.get_config()
    config.update(MTEDMethod.defaults())
    config.update(method="mted", num_steps=3 * 6098 // 4, batch_size=4)
    config.data.update(sources=("airs/crops",), crop=384, workers=8)
    config.augmentation.flip = False
    config.optimizer.update(name="sgd", learning_rate=0.0025, weight_decay=1e-4, schedule="constant", warmup_steps=400)
    return config
