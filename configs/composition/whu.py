"""He's segmenter, HRNetV2-W48 with the Jaccard loss (section 3.2.4), on WHU alone.

Published: IoU 26.70 on Inria (He, table 3.12). Not reproduced here. The other compositions change only the data.
"""

from ml_collections import ConfigDict
from roofjax.configs.tal import w48


def get_config() -> ConfigDict:
    config = w48.get_config()
    config.data.sources = ("whu",)
    config.update(num_steps=100 * 5400, batch_size=8, gsd=0.3, checkpoint_every=5400, eval_every=5400)
    # What is compared is the scale at which each dataset is given.
    config.data.update(crop=512, resample=False)
    config.loss.update(cross_entropy=0.0, jaccard=1.0, building_weight=1.0)
    config.optimizer.update(name="adam", learning_rate=1e-4, weight_decay=0.0)
    return config
