"""`roof_former/px256` at 512 px, the size of the Enschede roofs in Zhao, section 5.3.1."""

from ml_collections import ConfigDict
from roofjax.configs.roof_former import px256


def get_config() -> ConfigDict:
    config = px256.get_config()
    config.data.crop = 512
    return config
