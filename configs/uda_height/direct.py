"""Direct transfer: the estimator on Potsdam, with no adaptation.

Published: RMSE 6.564 m on Vaihingen, and 6.752 m on Enschede (Zhao, table 6.2). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.uda_height import vaihingen


def get_config() -> ConfigDict:
    config = vaihingen.get_config()
    config.data.target = ()
    config.model.translation = "none"
    return config
