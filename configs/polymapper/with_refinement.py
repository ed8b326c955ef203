"""`polymapper/with_context` with boundary refinement blocks.

Published: AP 36.3, AR 46.2 (Zhao, tables 3.6 and 3.8). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.polymapper import with_context


def get_config() -> ConfigDict:
    config = with_context.get_config()
    config.model.boundary_refinement = True
    return config
