import jax
import numpy as np
import pytest
from flax import traverse_util
from safetensors.numpy import save_file

from roofjax import InputError
from roofjax.methods import build_method
from roofjax.nn import BACKBONES, HRNet
from roofjax.nn.pretrained import from_pytorch
from roofjax.training import load_config, state
from roofjax.training.configs import plain


def small_resnet():
    """The state dictionary of a torchvision ResNet with one block in each of three stages, 8 wide."""
    shapes, rng = {("conv1", "bn1"): (8, 3, 7, 7)}, np.random.default_rng(0)
    for stage, (before, width) in enumerate([(8, 8), (32, 16), (64, 32)], 1):
        block = f"layer{stage}.0"
        for index, shape in enumerate([(width, before, 1, 1), (width, width, 3, 3), (4 * width, width, 1, 1)], 1):
            shapes[f"{block}.conv{index}", f"{block}.bn{index}"] = shape
        shapes[f"{block}.downsample.0", f"{block}.downsample.1"] = 4 * width, before, 1, 1
    arrays = {"fc.weight": rng.random((10, 128)), "bn1.num_batches_tracked": np.array(3)}
    for (conv, norm), shape in shapes.items():
        arrays[f"{conv}.weight"] = rng.random(shape)
        arrays |= {f"{norm}.{leaf}": rng.random(shape[0]) for leaf in ("weight", "bias", "running_mean", "running_var")}
    return arrays


def start(path, arrays, backbone="resnet_small"):
    save_file(arrays, path)
    config = plain(load_config("tal/small", {"model.backbone": backbone, "backbone_weights": str(path)}))
    return state.starting_weights(build_method(config), config)


def test_a_state_dictionary_starts_a_backbone(tmp_path):
    weights = start(tmp_path / "a.safetensors", arrays := small_resnet())
    kernel = weights["params/backbone/stage2_block0/conv2/conv/kernel"]
    assert kernel[0, 2, 5] == pytest.approx(arrays["layer2.0.conv2.weight"][:, 5, 0, 2])
    variances = weights["batch_stats/backbone/stage3_block0/shortcut/norm/var"]
    assert variances == pytest.approx(arrays["layer3.0.downsample.1.running_var"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda arrays: arrays.pop("layer2.0.bn2.bias"), "layer2.0.bn2.bias is missing"),
        (lambda arrays: arrays.update({"conv1.weight": np.zeros((8, 4, 7, 7))}), "conv1.weight has another shape"),
        (lambda arrays: arrays.update({"layer3.1.conv1.weight": np.zeros(1)}), "no place, such as layer3.1.conv1"),
    ],
)
def test_weights_that_do_not_fit_are_an_error(tmp_path, change, message):
    change(arrays := small_resnet())
    with pytest.raises(InputError, match=message):
        start(tmp_path / "a.safetensors", arrays)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("library", "name"), [("timm", "resnet50"), ("torchvision", "resnet101"), ("timm", "hrnet_w18")]
)
def test_outputs_equal_pytorchs_on_random_weights(library, name):
    torch, package = pytest.importorskip("torch"), pytest.importorskip(library)
    torch.manual_seed(0)
    theirs = (package.create_model(name) if library == "timm" else package.models.get_model(name)).eval()
    with torch.no_grad():
        for layer in theirs.modules():
            if isinstance(layer, torch.nn.BatchNorm2d):
                for array in (layer.weight, layer.bias, layer.running_mean, layer.running_var):
                    array.uniform_(0.1, 0.6)
        expected, last = [], theirs.stage4[-1] if name.startswith("hrnet") else None
        for layer in [last] if last else [getattr(theirs, f"layer{stage}") for stage in range(1, 5)]:
            layer.register_forward_hook(lambda _, __, out: expected.extend(out if last else [out]))
        theirs(image := torch.randn(1, 3, 64, 96))

    ours, pixels = HRNet(18, nearest=True) if last else BACKBONES[name](), image.numpy().transpose(0, 2, 3, 1)
    needed = traverse_util.flatten_dict(jax.eval_shape(ours.init, jax.random.key(0), pixels), sep="/")
    weights = from_pytorch({key: array.numpy() for key, array in theirs.state_dict().items()}, needed, name)
    for found, level in zip(
        jax.jit(ours.apply)(traverse_util.unflatten_dict(weights, sep="/"), pixels), expected, strict=True
    ):
        level = level.numpy().transpose(0, 2, 3, 1)
        np.testing.assert_allclose(found, level, atol=1e-3 * np.abs(level).max())
