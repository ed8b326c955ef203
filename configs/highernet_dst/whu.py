"""HigherNet-DST on WHU, at the ablation's batch size.

Published: AP 61.4 (He, table 4.6). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.highernet_dst import w48


def get_config() -> ConfigDict:
    config = w48.get_config()
    config.data.sources = ("whu",)
    config.update(batch_size=7, num_steps=100 * 4736 // 7)
    return config
