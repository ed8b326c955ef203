"""The improved PolyMapper on crowdAI, with the hyperparameters of Zhao, section 3.2.3.

    roofjax train polymapper/crowdai --workdir runs/polymapper --manual-dir DOWNLOADS

Published: AP 47.4, AR 55.8, PoLiS 2.189 (Zhao, table 3.2). Not reproduced here.
The paper starts from ImageNet: set `backbone_weights`.
"""

from ml_collections import ConfigDict
from roofjax.configs import base

from roofjax.methods.polymapper import PolyMapperMethod


def get_config() -> ConfigDict:
    config = base.get_config()
    config.update(PolyMapperMethod.defaults())
    config.update(method="polymapper", num_steps=1_600_000, batch_size=4, checkpoint_every=5000, eval_every=20_000)
    config.data.update(sources=("crowdai",), crop=320, workers=8)
    config.optimizer.update(name="adam", learning_rate=1e-4, weight_decay=0.0, schedule="constant")
    return config
