"""`box2boundary/no_dst` on the small InternImage.

Published: AP 45.5 (He, table 5.6). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.box2boundary import no_dst


def get_config() -> ConfigDict:
    config = no_dst.get_config()
    config.model.backbone = "internimage_s"
    return config
