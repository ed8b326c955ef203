"""Roof-Former without attention feature fusion.

Published: vertex F1 88.4, edge F1 77.6 (Zhao, table 5.1). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.roof_former import px256


def get_config() -> ConfigDict:
    config = px256.get_config()
    config.model.affm = False
    return config
