"""Roof-Former's pyramid transformer alone.

Published: vertex F1 87.3, edge F1 76.8 (Zhao, table 5.1). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.roof_former import no_affm


def get_config() -> ConfigDict:
    config = no_affm.get_config()
    config.model.segmentation = False
    return config
