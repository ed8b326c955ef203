"""`polymapper/baseline` on ResNet-50.

Published: AP 33.5, AR 42.6 (Zhao, table 3.7). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.polymapper import baseline


def get_config() -> ConfigDict:
    config = baseline.get_config()
    config.model.backbone = "resnet50"
    return config
