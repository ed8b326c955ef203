"""RFANet in mixed precision.

Published: PSNR 30.03 dB (He, table 3.15). Not reproduced here. The paper's mixed precision is bfloat16 here.
"""

from ml_collections import ConfigDict
from roofjax.configs.msca_rfanet import rfanet


def get_config() -> ConfigDict:
    config = rfanet.get_config()
    config.dtype = "bfloat16"
    return config
