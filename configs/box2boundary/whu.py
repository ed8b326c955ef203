"""Box2Boundary on WHU, with the hyperparameters of He, section 5.2.7.

    roofjax train box2boundary/whu --workdir runs/box2boundary --manual-dir DOWNLOADS

Published: AP 48.7 (He, table 5.4). Not reproduced here. The paper starts from ImageNet.
"""

from ml_collections import ConfigDict
from roofjax.configs import base

from roofjax.methods.box2boundary import Box2BoundaryMethod


def get_config() -> ConfigDict:
    config = base.get_config()
    config.update(Box2BoundaryMethod.defaults())
    config.update(method="box2boundary", num_steps=200_000, batch_size=4, checkpoint_every=2000, eval_every=10_000)
    config.data.update(sources=("whu",), workers=8)
    config.augmentation.zoom = 2.0
    config.dynamic_scale.enabled = True
    config.optimizer.update(learning_rate=2e-4, weight_decay=0.05, schedule="step", drop_after=0.8, drop_again=0.9)
    return config
