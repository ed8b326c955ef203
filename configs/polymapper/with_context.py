"""`polymapper/baseline` with global context blocks.

Published: AP 35.4, AR 45.2 (Zhao, table 3.6). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.polymapper import baseline


def get_config() -> ConfigDict:
    config = baseline.get_config()
    config.model.global_context = True
    return config
