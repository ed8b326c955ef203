"""HiSup in PyTorch, channels-last and float32, on the weights and config of a roofjax model.

The benchmarks check that its outputs and its loss equal ours before they time it.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

# Blocks and stride of EfficientNet-Lite0's stages.
_STAGES = ((1, 1), (2, 2), (2, 2), (3, 2), (3, 1), (4, 2), (1, 1))


def nchw(array: np.ndarray) -> Tensor:
    """A channels-last tensor from an NHWC array."""
    return torch.from_numpy(np.require(array, requirements="W")).permute(0, 3, 1, 2)


def enlarged(x: Tensor, factor: int) -> Tensor:
    return F.interpolate(x, scale_factor=factor, mode="bilinear") if factor > 1 else x


def _tensor(path: str, array: np.ndarray) -> Tensor:
    x = torch.from_numpy(np.array(array, np.float32))
    if path.endswith("depthwise/kernel"):
        x = x[:, :, None]
    return x.permute(3, 2, 0, 1).contiguous(memory_format=torch.channels_last) if x.ndim == 4 else x


class Layers:
    """Layers that find their weights by path."""

    def __init__(self, weights: Mapping[str, np.ndarray]) -> None:
        self.weights = {path: _tensor(path, array) for path, array in weights.items()}
        self.training = False

    def has(self, path: str) -> bool:
        return f"params/{path}/kernel" in self.weights

    def conv(self, path: str, x: Tensor, stride: int = 1, *, same: bool = False) -> Tensor:
        kernel, bias = self.weights[f"params/{path}/kernel"], self.weights.get(f"params/{path}/bias")
        padding = kernel.shape[-1] // 2
        if same and stride > 1:
            x, padding = F.pad(x, (padding - 1, padding) * 2), 0
        return F.conv2d(x, kernel, bias, stride, padding, groups=x.shape[1] // kernel.shape[1])

    def norm(self, path: str, x: Tensor, epsilon: float = 1e-5) -> Tensor:
        if f"params/{path}/scale" not in self.weights:
            return x
        statistics = [self.weights[f"batch_stats/{path}/{name}"] for name in ("mean", "var")]
        affine = [self.weights[f"params/{path}/{name}"] for name in ("scale", "bias")]
        return F.batch_norm(x, *statistics, *affine, self.training, eps=epsilon)

    def fold(self) -> None:
        """Merges each batch norm into the convolution before it, for inference."""
        for norm in [
            path.removeprefix("params/")[: -len("/scale")] for path in self.weights if path.endswith("/scale")
        ]:
            conv, epsilon = (norm[:-5], 1e-3) if norm.endswith("_norm") else (f"{norm[:-5]}/conv", 1e-5)
            scale = (
                self.weights.pop(f"params/{norm}/scale") / (self.weights[f"batch_stats/{norm}/var"] + epsilon).sqrt()
            )
            shift = self.weights[f"params/{norm}/bias"] - self.weights[f"batch_stats/{norm}/mean"] * scale
            self.weights[f"params/{conv}/kernel"] *= scale[:, None, None, None]
            self.weights[f"params/{conv}/bias"] = shift

    def unit(self, path: str, x: Tensor, stride: int = 1, *, relu: bool = True) -> Tensor:
        x = self.conv(f"{path}/depthwise", x) if self.has(f"{path}/depthwise") else x
        x = self.norm(f"{path}/norm", self.conv(f"{path}/conv", x, stride))
        return x.relu_() if relu else x

    def efficientnet(self, x: Tensor, stages: int) -> list[Tensor]:
        """The last features at each stride from 2 on."""

        def layer(path: str, x: Tensor, stride: int = 1) -> Tensor:
            return self.norm(f"backbone/{path}_norm", self.conv(f"backbone/{path}", x, stride, same=True), 1e-3)

        x, levels = F.relu6(layer("stem", x, 2), inplace=True), {}
        strides = [1 if block else stride for blocks, stride in _STAGES[:stages] for block in range(blocks)]
        for index, stride in enumerate(strides):
            y = F.relu6(layer(f"block{index}/expand", x), inplace=True) if index else x
            y = F.relu6(layer(f"block{index}/depthwise", y, stride), inplace=True)
            y = layer(f"block{index}/project", y)
            levels[y.shape[-1]] = x = x + y if x.shape == y.shape else y
        return list(levels.values())

    def _residual(self, path: str, x: Tensor, count: int) -> Tensor:
        y = x
        for index in range(1, count + 1):
            y = self.unit(f"{path}/conv{index}", y, relu=index < count)
        return (y + (x if x.shape == y.shape else self.unit(f"{path}/shortcut", x, relu=False))).relu_()

    def _exchange(self, path: str, streams: Sequence[Tensor]) -> list[Tensor]:
        for block in range(4):
            streams = [self._residual(f"{path}/stream{i}_block{block}", x, 2) for i, x in enumerate(streams)]
        fused = []
        for target, total in enumerate(streams):
            for source, x in enumerate(streams):
                name = f"{path}/from{source}_to{target}"
                if source > target:
                    total = total + enlarged(self.unit(name, x, relu=False), 2 ** (source - target))
                elif source < target:
                    for step in range(target - source - 1):
                        x = self.unit(f"{name}_step{step}", x, 2)
                    total = total + self.unit(name, x, 2, relu=False)
            fused.append(total.relu())
        return fused

    def hrnet(self, x: Tensor) -> list[Tensor]:
        x = self.unit("backbone/stem2", self.unit("backbone/stem1", x, 2), 2)
        for block in range(4):
            x = self._residual(f"backbone/stage1_block{block}", x, 3)
        streams = [self.unit("backbone/start_stream0", x)]
        for level, count in enumerate((1, 4, 3), start=1):
            streams = [*streams, self.unit(f"backbone/start_stream{level}", x, 2)]
            for index in range(count):
                streams = self._exchange(f"backbone/stage{level + 1}_exchange{index}", streams)
            x = streams[-1]
        return streams


class HiSup(Layers):
    """`hisup/w18` or the bundled network."""

    def __init__(self, config: Mapping[str, Any], weights: Mapping[str, np.ndarray]) -> None:
        super().__init__(weights)
        self.config, self.model = config, config["model"]

    def _features(self, image: Tensor) -> Tensor:
        if self.model["neck"] == "concat":
            x = torch.cat([enlarged(level, 2**i) for i, level in enumerate(self.hrnet(image))], 1)
            return self.conv("neck/project", self.unit("neck/mix", x))
        _, *levels, x = self.efficientnet(image, stages=5)
        for index, level in reversed(list(enumerate(levels))):
            x = enlarged(self.unit(f"neck/top{index}", x, relu=False), 2)
            x = self.unit(f"neck/merge{index}", (x + self.unit(f"neck/lateral{index}", level, relu=False)).relu_())
        return x

    def _branch(self, name: str, x: Tensor, count: int = 3) -> Tensor:
        for index in range(count):
            x = self.unit(f"{name}_branch/conv{index}", x)
        return x

    def _gate(self, name: str, field: Tensor, x: Tensor) -> Tensor:
        pooled, window = field + x, self.model["attention_window"]
        for size in ((window, 1), (1, window)) if window else ():
            pooled = F.avg_pool2d(pooled, size, 1, (size[0] // 2, size[1] // 2), count_include_pad=False)
        pooled = pooled if window else pooled.mean((2, 3), keepdim=True)
        kernel = self.weights[f"params/{name}_gate/kernel"]
        reach = len(kernel) // 2
        band = sum(k * torch.diag(torch.ones(x.shape[1] - abs(i - reach)), i - reach) for i, k in enumerate(kernel))
        return x + self.unit(f"{name}_gate/out", x * F.conv2d(pooled, band[..., None, None]).sigmoid())

    def _output(self, name: str, x: Tensor) -> Tensor:
        x = self.conv(f"{name}_hidden", x).relu_() if self.has(f"{name}_hidden") else x
        return self.conv(f"{name}_output/conv", x)

    def _spread(self, x: Tensor) -> Tensor:
        (count, _, height, width), factor = x.shape, self.model["subpixel"]
        cells = x.permute(0, 2, 3, 1).reshape(count, height, width, factor, factor, -1).transpose(2, 3)
        return cells.reshape(count, height * factor, width * factor, -1).permute(0, 3, 1, 2)

    def __call__(self, image: Tensor) -> dict[str, Tensor]:
        """Outside training, only the branches that decoding reads are run, as in ours."""
        features = self._features(image)
        hints = self._branch("field", features)
        field = self._output("field", hints)
        refined = self._branch("refine", torch.cat([features, self._branch("feedback", field)], 1), 2)
        outputs = {"field": field, "mask": self._output("mask", refined)}
        if self.model["borders"]:
            outputs["border"] = self._output("border", refined)
        if self.training or not self.config["decode"]["wall_price"]:
            outputs["vertices"] = self._output("vertex", self._gate("vertex", hints, self._branch("vertex", features)))
            outputs["offsets"] = self._output("offset", features).sigmoid() - 0.5
        if self.training:
            coarse = self._gate("mask", hints, self._branch("mask", features))
            outputs["coarse_mask"] = self._output("coarse_mask", coarse)
        return {name: self._spread(x) for name, x in outputs.items()}

    def _normalised(self, images: np.ndarray) -> Tensor:
        mean, std = (torch.tensor(self.config["normalisation"][name])[:, None, None] for name in ("mean", "std"))
        return (nchw(images) - mean) / std

    @torch.inference_mode()
    def infer(self, images: np.ndarray) -> dict[str, Tensor]:
        """The maps that polygons are made from, for [N, H, W, 3] uint8 images."""
        outputs = self(self._normalised(images))
        dense = {"building": (outputs["mask"][:, 1:] - outputs["mask"][:, :1]).sigmoid()}
        if "border" in outputs:
            dense["border"] = outputs["border"].sigmoid()
        maps = {name: enlarged(x, self.model["output_stride"])[:, 0] for name, x in dense.items()}
        if "vertices" in outputs:
            kinds = outputs["vertices"].softmax(1)[:, 1:]
            maps["peaks"] = (kinds * (kinds == F.max_pool2d(kinds, 3, 1, 1))).amax(1)
        return maps

    def loss(self, batch: Mapping[str, np.ndarray]) -> Tensor:
        outputs, factors = self(self._normalised(batch["image"])), self.config["loss"]
        true = {name: torch.from_numpy(np.array(array)) for name, array in batch.items()}
        valid, mask = true["weight"], torch.stack([1 - true["mask"], true["mask"]], 1)
        emphasis = valid * (1 + factors["contact"] * true.get("contact", 0))
        distance = {name: (outputs[name] - nchw(batch[name])).abs().mean(1) for name in ("offsets", "field")}
        pixels = {
            "coarse_mask": (F.cross_entropy(outputs["coarse_mask"], mask, reduction="none"), valid),
            "mask": (F.cross_entropy(outputs["mask"], mask, reduction="none"), emphasis),
            "vertices": (F.cross_entropy(outputs["vertices"], true["vertices"].long(), reduction="none"), valid),
            "offsets": (distance["offsets"], valid * (true["vertices"] > 0)),
            "field": (distance["field"], valid * true["has_field"][:, None, None]),
        }
        regions = [(outputs["mask"][:, 1] - outputs["mask"][:, 0], true["mask"])]
        if "border" in outputs:
            regions.append((outputs["border"][:, 0], true["border"]))
            pixels["border"] = F.binary_cross_entropy_with_logits(*regions[1], reduction="none"), emphasis
        total = sum(factors[name] * (x * where).sum() / where.sum().clamp(1) for name, (x, where) in pixels.items())
        for logits, target in regions if factors["dice"] else ():
            found, wanted = logits.sigmoid() * (valid > 0.5), target * (valid > 0.5)
            total = total + factors["dice"] * (1 - (2 * (found * wanted).sum() + 1) / (found.sum() + wanted.sum() + 1))
        return total


class Trainer:
    """The config's step: the same frozen weights, clipping, Adam and moving average."""

    def __init__(self, network: HiSup) -> None:
        self.network, self.options = network, network.config["optimizer"]
        network.training, frozen = True, self.options["frozen"] or "^$"
        chosen = (path for path in network.weights if path.startswith("params/") and not re.search(frozen, path))
        self.parameters = [network.weights[path].requires_grad_() for path in chosen]
        self.optimizer = torch.optim.AdamW(self.parameters, 1e-4, fused=True)
        self.average = [x.detach().clone() for x in network.weights.values()]

    def step(self, batch: Mapping[str, np.ndarray]) -> float:
        self.optimizer.zero_grad()
        (loss := self.network.loss(batch)).backward()
        if self.options["clip_norm"]:
            torch.nn.utils.clip_grad_norm_(self.parameters, self.options["clip_norm"])
        self.optimizer.step()
        if self.options["average"]:
            for mean, x in zip(self.average, self.network.weights.values(), strict=True):
                mean.lerp_(x.detach(), 1 - self.options["average"])
        return loss.item()
