"""The bundled `outlines` model: HiSup's branches, made local and light, on ImageNet EfficientNet-Lite0.

Its card, roofjax/weights/outlines/README.md, gives the data, the commands and the scores.
docs/hisup.md lists where it departs from the paper.
"""

from ml_collections import ConfigDict
from roofjax.configs.hisup import w48


def get_config() -> ConfigDict:
    config = w48.get_config()
    config.update(num_steps=7000, batch_size=12, checkpoint_every=500, eval_every=1500, gsd=0.3)
    config.update(backbone_weights="efficientnet-lite0", licence="Apache-2.0")
    config.normalisation.update(mean=(127.0,) * 3, std=(128.0,) * 3)
    config.data.update(crop=128, cache=True, workers=0)
    config.data.sources = (
        "datasets/tyrol=0.16",
        "datasets/chicago=0.18",
        "datasets/herault=0.24",
        "datasets/banepa=0.13",
        "datasets/banepa_east=0.06",
        "datasets/zanzibar=0.13",
        "generated_towns=0.10",
    )
    config.augmentation.update(rotate=0.6, zoom=1.5, focus=0.75, colour=1.0, degrade=0.25)
    config.optimizer.update(name="adamw", learning_rate=4e-3, weight_decay=0.02, schedule="cosine", warmup_steps=100)
    config.optimizer.update(clip_norm=5.0, backbone_rate=0.5, average=0.997)
    # On CPU, the gradients of these ImageNet filters would take a quarter of each step.
    config.optimizer.frozen = "backbone/(stem|block[01]/|.*/depthwise/)"
    config.model.update(backbone="efficientnet_lite0_s16", neck="pyramid", width=32, branch_width=16, separable=True)
    config.model.update(output_stride=2, subpixel=2, attention_window=15, borders=True)
    config.loss.update(coarse_mask=0.3, vertices=2.0, offsets=0.1, field=0.03, border=1.5, dice=0.7, contact=2.0)
    config.decode.update(border_threshold=0.45, min_core=40, min_score=0.65, wall_price=70.0, mirror_nodata=True)
    return config
