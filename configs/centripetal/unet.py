"""3DCentripetalNet with the hyperparameters of Li, section 4.2.2.

    roofjax train centripetal/unet --workdir runs/centripetal --data DATASET

The paper's experiments, such as `centripetal/vaihingen`, derive from it.
The length is 200 epochs of 200 tiles; set `num_steps` for your data.
"""

from ml_collections import ConfigDict
from roofjax.configs import base

from roofjax.methods.centripetal import CentripetalMethod


def get_config() -> ConfigDict:
    config = base.get_config()
    config.update(method="centripetal", num_steps=200 * 200 // 4, batch_size=4)
    config.data.workers = 8
    config.optimizer.update(name="sgd", learning_rate=1e-4, weight_decay=0.0, schedule="constant")
    config.update(CentripetalMethod.defaults())
    return config
