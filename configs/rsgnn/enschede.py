"""RSGNN on Enschede.

Published: msAP 46.5 (Zhao, table 4.2). Not reproduced here. The length in steps is VWB's.
"""

from ml_collections import ConfigDict
from roofjax.configs.rsgnn import hourglass


def get_config() -> ConfigDict:
    config = hourglass.get_config()
    config.data.sources = ("enschede_roofs",)
    return config
