"""RSGNN narrowed to learn on two CPU cores, on generated roofs unless `--data` is given.

roofjax train rsgnn/small --workdir runs/rsgnn
"""

from ml_collections import ConfigDict
from roofjax.configs.heat.small import on_two_cores
from roofjax.configs.rsgnn import hourglass


def get_config() -> ConfigDict:
    config = on_two_cores(hourglass.get_config())
    config.num_steps = 4000
    config.data.crop = 160
    config.optimizer.update(learning_rate=5e-3, clip_norm=1.0)
    config.model.update(width=48, stem_blocks=1, stacks=1, depth=3, hough_width=4, hough_angles=24, reach=3.0)
    config.model.update(max_corners=32, corner_threshold=0.03, snap_radius=16.0, match_radius=5.0)
    config.model.update(max_lines=80, max_links=1100, line_width=16, line_points=16, graph_width=64)
    config.loss.junctions = 30.0
    config.decode.update(max_corners=48, corner_threshold=0.05, threshold=0.3)
    return config
