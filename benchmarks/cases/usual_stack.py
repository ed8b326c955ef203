"""The usual way from a GeoTIFF to a GeoPackage: a PyTorch U-Net, rasterio's shapes and buildingregulariser."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import rasterio
import torch
import torch.nn.functional as F
from rasterio.windows import Window
from torch import Tensor, nn

from cases import inputs
from cases.peers import regularised
from cases.torch_hisup import Layers, nchw


class UNet(nn.Module):
    """EfficientNet-Lite0 down to stride 16, and a decoder up to stride 2: 0.8 million parameters."""

    def __init__(self, weights: dict[str, np.ndarray]) -> None:
        super().__init__()
        self.encoder = Layers(weights)

        def unit(channels: int, width: int) -> list[nn.Module]:
            return [nn.Conv2d(channels, width, 3, padding=1, bias=False), nn.BatchNorm2d(width), nn.ReLU(inplace=True)]

        sizes = (112 + 40, 64), (64 + 24, 32), (32 + 16, 16)
        self.decoder = nn.ModuleList(
            nn.Sequential(*unit(joined, width), *unit(width, width)) for joined, width in sizes
        )
        self.head = nn.Conv2d(16, 1, 1)
        self.to(memory_format=torch.channels_last)

    def forward(self, images: np.ndarray) -> Tensor:
        *skips, x = self.encoder.efficientnet((nchw(images).float() - 127) / 128, stages=5)
        for block, skip in zip(self.decoder, reversed(skips), strict=True):
            x = block(torch.cat([F.interpolate(x, scale_factor=2), skip], 1))
        return F.interpolate(self.head(x), scale_factor=2, mode="bilinear")[:, 0]


def train(path: Path) -> None:
    """Teaches the decoder the benchmark's own towns, so that there are about as many buildings to trace as we find."""
    needs, rng = inputs.load(path), np.random.default_rng(0)
    torch.manual_seed(0)
    network = UNet(needs["weights"])
    optimizer = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 1e-2, total_steps=150)
    for _ in range(150):
        picks = [(rng.integers(len(needs["examples"])), *rng.integers(800, size=2)) for _ in range(8)]
        crops = [[array[y : y + 128, x : x + 128] for array in needs["examples"][i]] for i, y, x in picks]
        images, masks = map(np.stack, zip(*crops, strict=True))
        optimizer.zero_grad()
        F.binary_cross_entropy_with_logits(network(images), torch.from_numpy(masks).float()).backward()
        optimizer.step()
        schedule.step()
    torch.save(network.state_dict(), path.with_suffix(".pt"))


def predict(path: Path, small: Path, large: Path, output: Path) -> tuple[Callable[[], int], ...]:
    needs = inputs.load(path)
    network, halo = UNet(needs["weights"]).eval(), needs["halo"]
    network.load_state_dict(torch.load(path.with_suffix(".pt")))

    @torch.inference_mode()
    def run(image: Path) -> int:
        with rasterio.open(image) as file:
            mask = np.zeros(file.shape, np.uint8)
            for row, column, height, width in needs["windows"][file.shape]:
                window = Window(column - halo, row - halo, width + 2 * halo, height + 2 * halo)
                inside = window.intersection(Window(0, 0, file.width, file.height))
                pixels = np.zeros((1, window.height, window.width, 3), np.uint8)
                top, left = inside.row_off - window.row_off, inside.col_off - window.col_off
                pixels[0, top : top + inside.height, left : left + inside.width] = file.read(window=inside).transpose(
                    1, 2, 0
                )
                part = mask[row : row + height, column : column + width]
                part[:] = (network(pixels)[0, halo:, halo:] > 0).numpy()[: part.shape[0], : part.shape[1]]
            buildings = regularised(mask, file.transform)
        output.unlink(missing_ok=True)
        buildings.to_file(output)
        return len(buildings)

    return lambda: run(small), lambda: run(large)
