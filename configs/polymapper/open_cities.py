"""The improved PolyMapper on Open Cities.

Published: AP 37.8, AR 46.9, PoLiS 17.778 (Zhao, table 3.3). Not reproduced here. Scenes are resampled to 7 cm, their
commonest resolution.
"""

from ml_collections import ConfigDict
from roofjax.configs.polymapper import crowdai


def get_config() -> ConfigDict:
    config = crowdai.get_config()
    config.data.sources = ("open_cities",)
    config.data.crop = 1216
    return config
