"""Semantic-aware domain adaptation with the hyperparameters of Zhao, section 6.3.2.

    roofjax train uda_height/resnet50 --workdir runs/uda --data SOURCE --target TARGET

The paper's experiments, such as `uda_height/vaihingen`, derive from it. A round is 7 + 3 epochs of 4,000 tiles.
"""

from ml_collections import ConfigDict
from roofjax.configs import base

from roofjax.methods.uda_height import UDAHeightMethod


def get_config() -> ConfigDict:
    config = base.get_config()
    config.update(method="uda_height", num_steps=100_000, batch_size=4)
    config.normalisation.update(mean=(127.5,) * 3, std=(127.5,) * 3)
    config.data.update(crop=256, workers=4)
    config.optimizer.update(name="adam", learning_rate=1e-4, weight_decay=0.0, schedule="constant")
    config.update(UDAHeightMethod.defaults())
    return config
