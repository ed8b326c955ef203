"""The ablation's baseline: ResNet-101, a plain FPN and a ConvLSTM.

Published: AP 34.1, AR 43.3 (Zhao, table 3.6); AP 34.2 in table 3.7. Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.polymapper import crowdai


def get_config() -> ConfigDict:
    config = crowdai.get_config()
    config.num_steps = 605_000
    config.model.update(global_context=False, boundary_refinement=False, pyramid_attention=False, cell="lstm")
    return config
