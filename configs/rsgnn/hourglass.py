"""RSGNN on two stacked hourglasses with Hough blocks, with the hyperparameters of Zhao, section 4.4.3.

    roofjax train rsgnn/hourglass --workdir runs/rsgnn --manual-dir DIR

Published on VWB: msAP 34.8 (Zhao, table 4.4). Not reproduced here.
The length is 100 epochs of VWB's 1,601 roofs; set `num_steps` for other data.
"""

from ml_collections import ConfigDict
from roofjax.configs import base

from roofjax.methods.rsgnn import RSGNNMethod


def get_config() -> ConfigDict:
    config = base.get_config()
    config.update(method="rsgnn", num_steps=100 * 1601 // 6, batch_size=6)
    config.data.update(sources=("vwb",), crop=512, workers=8)
    config.optimizer.update(name="adam", learning_rate=4e-4, weight_decay=1e-4, schedule="steps", drop_after=0.25)
    config.update(RSGNNMethod.defaults())
    return config
