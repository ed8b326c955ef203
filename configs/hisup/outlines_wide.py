"""The second stage of the bundled `outlines` model: `hisup/outlines`, trained on with more context.

In a crop of 128 pixels every coarse feature sees the crop's edge, which in a scene none does. Larger crops, more
open ground and shade teach it what lies round a roof. The commands are in roofjax/weights/outlines/README.md.
"""

from ml_collections import ConfigDict
from roofjax.configs.hisup import outlines


def get_config() -> ConfigDict:
    config = outlines.get_config()
    config.update(num_steps=6500, batch_size=8, eval_every=2200, eval_examples=24, init_from="first-stage", seed=1)
    config.data.crop = 224
    config.data.sources = (
        "datasets/tyrol=0.26",
        "datasets/chicago=0.17",
        "datasets/herault=0.24",
        "datasets/banepa=0.07",
        "datasets/banepa_east=0.03",
        "datasets/zanzibar=0.07",
        "generated_towns=0.03",
        "generated_towns/outskirts=0.13",
    )
    config.augmentation.update(focus=0.55, zoom=1.4, colour=0.9, shade=0.12)
    config.optimizer.update(learning_rate=3e-3, average=0.998)
    return config
