"""`polymapper/with_attention` with a ConvGRU: the whole method, at the ablation's length.

Published: AP 37.9, AR 46.9 (Zhao, tables 3.6 and 3.9). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.polymapper import with_attention


def get_config() -> ConfigDict:
    config = with_attention.get_config()
    config.model.cell = "gru"
    return config
