"""HigherNet-DST (He, chapter 4): HiSup with HigherHRNet, full-resolution targets and dynamic scale training.

    roofjax train highernet_dst/w48 --workdir runs/highernet --data DATASET

The paper's experiments, such as `highernet_dst/whu`, derive from it.
"""

from ml_collections import ConfigDict
from roofjax.configs.hisup import w48


def add_highernet(config: ConfigDict) -> ConfigDict:
    """Makes the three changes that turn a HiSup config into HigherNet-DST."""
    config.method = "highernet_dst"
    config.model.update(neck="higher", output_stride=1)
    config.dynamic_scale.enabled = True
    return config


def get_config() -> ConfigDict:
    return add_highernet(w48.get_config())
