"""He's segmenter on Massachusetts alone, enlarged by MSCA-RFANet.

Published: IoU 25.04 on Inria (He, table 3.12). Not reproduced here. docs/super-resolution.md shows how to prepare the
enlarged dataset.
"""

from ml_collections import ConfigDict
from roofjax.configs.composition import whu


def get_config() -> ConfigDict:
    config = whu.get_config()
    config.data.sources = ("datasets/massachusetts-msca",)
    return config
