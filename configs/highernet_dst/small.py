"""HigherNet-DST narrowed to learn on two CPU cores, on generated towns unless `--data` is given.

roofjax train highernet_dst/small --workdir runs/small
"""

from ml_collections import ConfigDict
from roofjax.configs.highernet_dst.w48 import add_highernet
from roofjax.configs.hisup import small


def get_config() -> ConfigDict:
    return add_highernet(small.get_config())
