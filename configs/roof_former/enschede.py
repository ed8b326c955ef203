"""Roof-Former on Enschede.

Published: vertex F1 71.2, edge F1 69.5 (Zhao, table 5.2). Not reproduced here. The length in steps is VWB's.
"""

from ml_collections import ConfigDict
from roofjax.configs.roof_former import px256


def get_config() -> ConfigDict:
    config = px256.get_config()
    config.data.sources = ("enschede_roofs",)
    return config
