"""He's segmenter on Inria alone.

Published: IoU 59.49 on Inria (He, table 3.12). Not reproduced here. The paper splits Inria 7:3; the builder holds out
five images a city.
"""

from ml_collections import ConfigDict
from roofjax.configs.composition import whu


def get_config() -> ConfigDict:
    config = whu.get_config()
    config.data.sources = ("inria",)
    return config
