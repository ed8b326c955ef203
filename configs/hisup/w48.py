"""HiSup on HRNetV2-W48, with the hyperparameters of He, section 4.2.7.

    roofjax train hisup/w48 --workdir runs/hisup --data DATASET

The paper's experiments, such as `hisup/whu`, derive from it.
The length is the paper's 100 epochs of WHU's 4,736 tiles; set `num_steps` for other data.
"""

from ml_collections import ConfigDict
from roofjax.configs import base

from roofjax.methods.hisup import HiSupMethod


def get_config() -> ConfigDict:
    config = base.get_config()
    config.method = "hisup"
    config.num_steps = 100 * 4736 // 16
    config.data.workers = 8
    config.optimizer.update(name="adam", learning_rate=1e-4, weight_decay=1e-4, schedule="step", drop_after=0.25)
    config.update(HiSupMethod.defaults())
    return config
