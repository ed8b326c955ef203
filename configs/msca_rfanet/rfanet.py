"""RFANet: no momentum and no channel attention.

Published: PSNR 30.66 dB (He, table 3.7). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.msca_rfanet import sca


def get_config() -> ConfigDict:
    config = sca.get_config()
    config.model.channel_attention = False
    return config
