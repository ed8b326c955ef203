"""`rsgnn/hourglass` on HRNetV2-W32.

Published on VWB: msAP 35.6 (Zhao, table 4.4, which does not give the HRNet's width). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.rsgnn import hourglass


def get_config() -> ConfigDict:
    config = hourglass.get_config()
    config.model.backbone = "hrnet_w32"
    return config
