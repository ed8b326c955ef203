"""`polymapper/baseline` on ResNet-152.

Published: AP 35.6, AR 44.5 (Zhao, table 3.7). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.polymapper import baseline


def get_config() -> ConfigDict:
    config = baseline.get_config()
    config.model.backbone = "resnet152"
    return config
