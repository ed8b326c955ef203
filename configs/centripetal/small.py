"""3DCentripetalNet narrowed to learn on two CPU cores, on generated towns unless `--data` is given.

roofjax train centripetal/small --workdir runs/centripetal
"""

from ml_collections import ConfigDict
from roofjax.configs.centripetal import unet


def get_config() -> ConfigDict:
    config = unet.get_config()
    config.update(num_steps=800, batch_size=8, checkpoint_every=400, eval_every=400)
    config.data.update(sources=("generated_towns",), crop=96, cache=True, workers=0)
    config.augmentation.update(rotate=0.5, zoom=1.1, focus=0.6, colour=0.3)
    config.optimizer.update(name="adamw", learning_rate=4e-3, weight_decay=0.02, schedule="cosine")
    config.optimizer.update(warmup_steps=30, clip_norm=1.0)
    config.model.update(width=8, decoder_widths=(48, 24, 16, 8))
    config.loss.update(planar=0.2, corners=5.0)
    # A small model misses corners, and the paper's construction would cut them off.
    config.decode.update(tolerance=2.0, min_height=1.5)
    return config
