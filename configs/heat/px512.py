"""`heat/px256` at 512 px, for large and intricate roofs (Foss, section 6.4)."""

from ml_collections import ConfigDict
from roofjax.configs.heat import px256


def get_config() -> ConfigDict:
    config = px256.get_config()
    config.data.crop = 512
    return config
