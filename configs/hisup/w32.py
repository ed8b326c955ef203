"""`hisup/w48` on HRNetV2-W32."""

from ml_collections import ConfigDict
from roofjax.configs.hisup import w48


def get_config() -> ConfigDict:
    config = w48.get_config()
    config.model.backbone = "hrnet_w32"
    return config
