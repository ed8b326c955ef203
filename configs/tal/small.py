"""TAL narrowed to learn on two CPU cores, on generated towns unless `--data` is given.

roofjax train tal/small --workdir runs/tal
"""

from ml_collections import ConfigDict
from roofjax.configs import base
from roofjax.configs.tal import w48


def get_config() -> ConfigDict:
    config = base.from_imagenet(base.on_two_cores(w48.get_config()))
    config.update(num_steps=3000, gsd=0.4)
    config.model.update(neck="pyramid", width=16)
    config.loss.sigma = 3.75
    config.decode.threshold = 0.75
    return config
