"""HiSup on crowdAI, enlarged to 512 px.

Published: AP 79.4, by HiSup's authors (He, table 4.1). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.hisup import w48


def get_config() -> ConfigDict:
    config = w48.get_config()
    config.data.sources = ("crowdai",)
    config.num_steps = 100 * 280_741 // 16
    config.gsd = 0.3 * 300 / 512
    return config
