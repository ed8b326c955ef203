"""The adaptation narrowed to learn on two CPU cores, from generated towns unless `--data` is given.

roofjax train uda_height/small --workdir runs/uda --target DATASET
roofjax train uda_height/small --workdir runs/direct --config.model.translation=none
"""

from ml_collections import ConfigDict
from roofjax.configs.uda_height import resnet50


def get_config() -> ConfigDict:
    config = resnet50.get_config()
    config.update(num_steps=1400, batch_size=6, checkpoint_every=700, eval_every=0, gsd=0.6)
    config.data.update(sources=("generated_towns",), crop=64, cache=True, workers=0)
    config.augmentation.update(rotate=0.3, zoom=1.1)
    config.optimizer.update(learning_rate=4e-3, schedule="cosine", warmup_steps=20, clip_norm=5.0)
    config.model.update(generator_width=8, generator_blocks=2, residual_generator=True, discriminator_width=8)
    config.model.update(patches=64, patch_width=32, backbone="resnet_small", decoder_widths=(24, 16), classes=7)
    config.model.embeddings = 2
    config.loss.update(nce=0.5, robustness=0.02, semantic=1.0)
    config.stages.update(translate=250, estimate=450, translation_rate=0.2)
    return config
