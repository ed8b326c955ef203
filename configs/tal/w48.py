"""TAL on HRNetV2-W48, with the hyperparameters of Wu, section 2.3.1.

    roofjax train tal/w48 --workdir runs/tal --manual-dir DOWNLOADS

Published on SpaceNet 2 Las Vegas: IoU 85.62, tCA 77.55 (Wu, table 2.1). Not reproduced here.
The paper starts from ImageNet: set `backbone_weights`.
"""

from ml_collections import ConfigDict
from roofjax.configs import base

from roofjax.methods.tal import TALMethod


def get_config() -> ConfigDict:
    config = base.get_config()
    config.update(TALMethod.defaults())
    config.update(method="tal", num_steps=30 * 2311 // 2, batch_size=2)
    config.data.update(sources=("spacenet2",), crop=640, workers=8)
    config.augmentation.flip = False
    config.optimizer.update(name="sgd", learning_rate=0.007, weight_decay=5e-4, schedule="constant")
    return config
