"""MTED with edges and the mask learnt by networks that share nothing.

Published: IoU 83.1, VertexF 48.8 (Wu, table 3.1). Not reproduced here. The two train side by side in one run, and the
detector still finds the building's box.
"""

from ml_collections import ConfigDict
from roofjax.configs.mted import airs


def get_config() -> ConfigDict:
    config = airs.get_config()
    config.model.shared = False
    return config
