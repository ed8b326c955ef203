"""`polymapper/with_refinement` with attention in the pyramid.

Published: AP 37.0, AR 46.5 (Zhao, tables 3.6, 3.8 and 3.9). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.polymapper import with_refinement


def get_config() -> ConfigDict:
    config = with_refinement.get_config()
    config.model.pyramid_attention = True
    return config
