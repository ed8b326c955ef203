import dataclasses
import functools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import traverse_util
from tiny import TINY_UDA

from roofjax import InputError
from roofjax.data.datasets import write_dataset
from roofjax.data.towns import generate_town
from roofjax.methods import build_method
from roofjax.methods.models import variable_shapes
from roofjax.methods.uda_height.estimation import CrossTaskAttention
from roofjax.methods.uda_height.translation import Generator, PatchGAN, perturbation
from roofjax.training import load_config, state, train
from roofjax.training.configs import plain
from roofjax.training.sharding import data_mesh
from roofjax.training.workdir import latest_bundle

pytestmark = pytest.mark.usefixtures("tiny_backbone")

RNG = np.random.default_rng(0)


def config(**changes):
    return load_config("uda_height/small", TINY_UDA | changes)


def random_variables(method):
    shapes = variable_shapes(method)
    drawn = {
        path: RNG.normal(0, 0.3, x.shape).astype(np.float32) ** (1 + path.endswith("var")) for path, x in shapes.items()
    }
    return traverse_util.unflatten_dict(drawn, sep="/")


def test_the_networks_have_cyclegans_shapes():
    image = jax.ShapeDtypeStruct((1, 256, 256, 3), np.float32)
    verdicts, judge = jax.eval_shape(PatchGAN().init_with_output, jax.random.key(0), image)
    (fake, levels), generator = jax.eval_shape(Generator().init_with_output, jax.random.key(0), image)
    assert (verdicts.shape, fake.shape) == ((1, 30, 30), image.shape)
    assert [level.shape[1::2] for level in levels] == [(256, 3), (128, 128), (64, 256), (64, 256)]
    assert sum(x.size for x in jax.tree.leaves(judge)) == 2_764_737
    assert sum(name.endswith("conv1") for name in generator["params"]) == 9


def test_perturbations_have_the_papers_lengths():
    lengths = np.linalg.norm(perturbation(jax.random.key(0), (4000, 5)), axis=-1)
    assert (lengths.min() > 0, lengths.max(), lengths.mean()) == pytest.approx((True, 0.1, 0.05), abs=0.002)


def test_cross_task_attention_works_pixel_by_pixel():
    own, other = RNG.normal(size=(2, 1, 6, 6, 4)).astype(np.float32)
    shapes = jax.eval_shape(CrossTaskAttention().init, jax.random.key(0), own, other)
    variables = jax.tree.map(lambda x: RNG.uniform(0.1, 1, x.shape).astype(np.float32), shapes)
    changed = other.copy()
    changed[0, 0, 0] = -3 * other[0, 0, 0]
    first, second = (jax.jit(CrossTaskAttention().apply)(variables, np.abs(own), x)[0] for x in (other, changed))
    # Its 3 x 3 convolution spreads the change by one pixel.
    assert np.argwhere((first != second).any(-1)).tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]


BOTH = {
    f"{net}_{domain}"
    for net in ("generator", "embedding", "discriminator", "estimator")
    for domain in ("source", "target")
}
ONE_SIDE = {"generator_source", "embedding_source", "discriminator_target", "estimator_target"}


@pytest.mark.parametrize(
    ("changes", "networks", "has", "lacks"),
    [
        ({}, BOTH, ["identity_target", "classes_target", "attention"], []),
        ({"model.bidirectional": False}, ONE_SIDE, ["nce_source"], ["nce_target", "heights_source"]),
        ({"model.translation": "fast_cut"}, BOTH, ["nce_target"], ["identity"]),
        ({"model.cam": False}, BOTH, ["classes_source"], ["attention"]),
        ({"model.cam": False, "model.semantic": False}, BOTH, ["heights_target"], ["classes"]),
        ({"model.translation": "none"}, {"estimator_source"}, ["heights_source"], ["nce", "heights_target"]),
    ],
)
def test_each_row_of_table_6_4_has_its_networks_and_losses(changes, networks, has, lacks):
    options = plain(config(**changes))
    method, weights = build_method(options), variable_shapes(build_method(options))
    example = generate_town(0, (64, 64)).example.only(method.labels)
    one = {"image": example.image, "valid": example.valid_mask}
    batch = {
        k: x[None] for k, x in (one | {f"target_{k}": x for k, x in one.items()} | method.targets(example)).items()
    }
    start = jax.eval_shape(functools.partial(state.initial_state, method, options), weights)
    step = state.make_step(method, options, data_mesh())
    names = " ".join([*weights, *(term for i in (0, 1) for term in step.eval_shape(start, batch, method.stage(i))[1])])
    assert {path.split("/")[1] for path in weights} == networks
    assert all(word in names for word in has)
    assert not any(word in names for word in lacks)


def test_the_papers_schedule_is_seven_parts_translation_to_three():
    method = build_method(plain(load_config("uda_height/resnet50")))
    stages = [method.stage(step)[0] for step in (0, 6999, 7000, 9999, 10_000)]
    assert stages == ["generators", "generators", "estimators", "estimators", "generators"]


def test_each_group_has_a_schedule_over_its_own_steps():
    options = plain(config(num_steps=8))
    rates = state.learning_rates(build_method(options), options)
    assert rates(1) == pytest.approx({"learning_rate_estimators": 4e-3})
    assert rates(4) == pytest.approx(dict.fromkeys(["learning_rate_generators", "learning_rate_discriminators"], 4e-4))


def test_images_beyond_the_generators_range_are_refused():
    with pytest.raises(InputError, match="normalisation"):
        build_method(plain(config(**{"normalisation.std": (58.0, 57.0, 57.0)})))


def test_prediction_is_the_mean_of_the_two_paths():
    method, image = build_method(plain(config())), RNG.uniform(-1, 1, (1, 32, 32, 3)).astype(np.float32)

    def paths(module, x):
        back = module.generator["target"](x)[0]
        return (
            module(x)["heights"],
            module.estimator["target"](x)["heights"],
            module.estimator["source"](back)["heights"],
        )

    mean, direct, translated = jax.jit(functools.partial(method.module.apply, method=paths))(
        random_variables(method), image
    )
    np.testing.assert_allclose(mean, (direct + translated) / 2, atol=1e-4)
    assert np.abs(direct - translated).mean() > 0.01


def test_target_data_is_needed_exactly_when_adapting(tmp_path):
    with pytest.raises(InputError, match="Pass --target"):
        train(config(), tmp_path)
    with pytest.raises(InputError, match="Leave out --target"):
        train(config(**{"model.translation": "none", "data.target": "generated_towns/tiny"}), tmp_path)


@pytest.mark.slow
def test_each_player_is_moved_only_by_its_own_loss():
    method = build_method(plain(config(**{"model.bidirectional": False})))
    images = jnp.array(RNG.uniform(-1, 1, (2, 1, 64, 64, 3)))
    batch = {k: x[None] for k, x in method.targets(generate_town(0, (64, 64)).example).items()}
    batch |= {"image": images[0], "target_image": images[1], "step": 5}

    def weighted(variables, weights):
        terms = method.objective(variables, batch, jax.random.key(0), method.stage(0))[1]
        return weights @ jnp.stack([terms["adversarial_source"], terms["discriminator_source"]])

    gradient, variables = jax.jit(jax.grad(weighted)), random_variables(method)
    for weights, player in (([1.0, 0], "generator_source"), ([0, 1.0], "discriminator_target")):
        moved = gradient(variables, np.array(weights))["params"]
        assert [name for name, tree in moved.items() if any(x.any() for x in jax.tree.leaves(tree))] == [player]


@pytest.mark.slow
def test_stages_alternate_and_the_targets_labels_are_never_read(cli, tmp_path):
    towns = [generate_town(seed, (96, 96), 0.6).example for seed in range(3)]
    poisoned = [dataclasses.replace(t, heights=t.heights + np.inf, classes=t.classes + 200) for t in towns]
    write_dataset(tmp_path / "bare", {"train": towns}, 0.6, ())
    write_dataset(tmp_path / "poisoned", {"train": poisoned}, 0.6, ("polygons", "heights", "classes"))
    write_dataset(tmp_path / "other", {"train": towns[:1]}, 0.6, ())
    snapshots = {}

    def run(target, steps):
        options = {"data.target": target, "num_steps": steps, "optimizer.schedule": "constant"}
        train(config(**options), f"run-{target}")
        snapshots[target, steps] = latest_bundle(f"run-{target}").weights

    def moved(first, second):
        a, b = snapshots[first], snapshots[second]
        return {path.split("/")[1].partition("_")[0] for path in a if (a[path] != b[path]).any()}

    for target, steps in (("bare", 1), ("bare", 2), ("bare", 3), ("poisoned", 3), ("other", 3)):
        run(target, steps)
    assert moved(("bare", 1), ("bare", 2)) == {"estimator"}
    assert moved(("bare", 2), ("bare", 3)) == {"generator", "embedding", "discriminator"}
    assert not moved(("bare", 3), ("poisoned", 3))
    assert "generator" in moved(("bare", 3), ("other", 3))
    assert json.loads(cli.ok("evaluate", "--model", "run-bare", "--data", "generated_towns/tiny", "--json"))["rmse"] > 0
