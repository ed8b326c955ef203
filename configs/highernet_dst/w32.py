"""`highernet_dst/w48` on HRNetV2-W32."""

from ml_collections import ConfigDict
from roofjax.configs.highernet_dst import w48


def get_config() -> ConfigDict:
    config = w48.get_config()
    config.model.backbone = "hrnet_w32"
    return config
