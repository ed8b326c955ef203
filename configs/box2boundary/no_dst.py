"""Box2Boundary without dynamic scale training.

Published: AP 48.5 (He, table 5.4). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.box2boundary import whu


def get_config() -> ConfigDict:
    config = whu.get_config()
    config.dynamic_scale.enabled = False
    return config
