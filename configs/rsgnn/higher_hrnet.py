"""`rsgnn/hourglass` on HigherHRNet-W32.

Published on VWB: msAP 35.8 (Zhao, table 4.4). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.rsgnn import hrnet


def get_config() -> ConfigDict:
    config = hrnet.get_config()
    config.model.neck = "higher"
    return config
