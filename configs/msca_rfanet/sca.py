"""SCA-RFANet: no momentum in the skip connections.

Published: PSNR 30.68 dB (He, table 3.7). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.msca_rfanet import swoop


def get_config() -> ConfigDict:
    config = swoop.get_config()
    config.model.momentum = 0.0
    return config
