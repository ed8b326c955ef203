"""HEAT and Roof-Former, and what all roof methods share."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from affine import Affine
from samples import assert_same_graph, hipped_roof

from roofjax import InputError
from roofjax.data import Example
from roofjax.methods import build_method
from roofjax.methods.heat import edges
from roofjax.methods.heat.corners import find_corners
from roofjax.methods.heat.method import Loss
from roofjax.methods.models import variable_shapes
from roofjax.methods.roof_contract import mix_corners, padded_graph
from roofjax.methods.roof_former.model import AttentionFusion, RoofFormer
from roofjax.nn.transformer import Sizes
from roofjax.training import load_config
from roofjax.training.configs import plain

RNG = np.random.default_rng(0)
LEVELS = [RNG.normal(size=(1, 8, 8, 8)).astype(np.float32)]


def method(name, **changes):
    return build_method(plain(load_config(name, changes)))


def scrambled(variables):
    """Without the zeros that would hide a path."""
    return jax.tree.map(lambda shape: RNG.normal(0, 0.2, shape.shape).astype(np.float32), variables)


@pytest.mark.parametrize("roof", [hipped_roof(), hipped_roof(Affine.identity())], ids=["slanted", "between pixels"])
@pytest.mark.parametrize("name", ["heat/px256", "heat/small", "roof_former/small"])
def test_decoding_the_true_targets_gives_the_true_graph(name, roof):
    heat = method(name, **{"model.max_corners": 12})
    targets = heat.targets(Example(np.zeros((128, 128, 3), np.uint8), 0.1, roof=roof))
    corners, scores, overflow = find_corners(targets["heat"], count=12, window=heat.module.peak_window, threshold=0.01)
    pairs, real = edges.all_pairs(corners[None], scores[None] > 0)
    true = np.linalg.norm(corners[:, None] - targets["corners"], axis=-1).argmin(1)
    labels = targets["adjacency"][*true[pairs[0]].T] & real
    outputs = {"corners": corners[None], "corner_scores": scores[None], "overflow": overflow[None]}
    (graph,) = heat.decode(outputs | {"pairs": pairs, "edge_scores": labels.astype(float)})
    assert_same_graph(graph, roof, 0.01)
    assert overflow == 0


def test_roof_formers_mask_is_the_outline():
    example = Example(np.zeros((128, 128, 3), np.uint8), 0.1, roof=hipped_roof(Affine.identity()))
    mask = method("roof_former/small").targets(example)["mask"]
    assert mask[34:94, 20:108].all()
    assert mask.sum() == 60 * 88


def test_corners_beyond_the_slots_are_counted():
    padded = padded_graph(hipped_roof(), 4)
    assert (padded["overflow"], padded["adjacency"].sum()) == (2, 2 * 4)
    heat = jnp.zeros((16, 16)).at[::4, ::4].set(0.5)
    assert find_corners(heat, count=10, window=3, threshold=0.1)[2] == 6


def test_a_near_detection_replaces_its_true_corner_and_others_fill_spare_slots():
    true = np.array([(10, 10), (50, 50), (13, 10), (0, 0), (0, 0), (0, 0)], float)
    found = np.array([(90, 90), (11, 10), (50, 56), (7, 7), (7, 7), (7, 7)], float)
    corners, mask = mix_corners(found, np.arange(6) < 3, true, np.arange(6) < 3, radius=5)
    assert corners[mask].tolist() == [[11, 10], [50, 50], [13, 10], [90, 90], [50, 56]]


@pytest.fixture(scope="module", params=[False, True], ids=["middles", "along"])
def classifier(request):
    module = edges.EdgeClassifier(Sizes(32, 2, 16, 2, 0.0), 1, request.param)
    arguments = np.zeros((1, 4, 2), np.float32), np.ones((1, 4), bool), LEVELS
    shapes = jax.eval_shape(lambda *a: module.init(jax.random.key(0), *a, (128, 128)), *arguments)
    return module, scrambled(shapes)


def test_padding_and_the_order_of_corners_change_no_edge_score(classifier):
    module, variables = classifier
    corners = RNG.uniform(0, 128, (9, 2)).astype(np.float32)

    def scores(order, slots):
        padded = np.vstack([corners[order], RNG.uniform(0, 128, (slots - 9, 2))])[None]
        found = jax.jit(lambda *a: module.apply(variables, *a, LEVELS, (128, 128)))(padded, np.arange(slots)[None] < 9)
        scored = zip(found["pairs"][0].tolist(), found["edge_scores"][0].tolist(), strict=True)
        return {tuple(order[pair].tolist()): score for pair, score in scored if score}

    tight = scores(np.arange(9), 9)
    assert len(tight) == 3 * 9
    assert scores(RNG.permutation(9), 14) == pytest.approx(tight, abs=1e-4)


def test_the_decoders_share_weights_and_only_one_sees_the_image(classifier):
    module, variables = classifier
    graph = {name: array[None] for name, array in padded_graph(hipped_roof(), 7).items()}

    @jax.jit
    def outputs(variables, levels):
        arguments = graph["corners"], graph["corner_mask"], levels, (128, 128), True, graph["adjacency"]
        return module.apply(variables, *arguments, rngs={"dropout": jax.random.key(1)})

    def by_pair(found, name):
        return np.sort(found[name][0, :15])

    first, dark = outputs(variables, LEVELS), outputs(variables, [LEVELS[0] * 0])
    assert (first["filter_mask"].sum(), first["filter_labels"].sum()) == (15, 9)
    assert 0 < first["decoder_mask"].sum() <= 15
    assert not np.allclose(by_pair(first, "image_decoder"), by_pair(dark, "image_decoder"), atol=1e-3)
    gradients = jax.jit(jax.grad(lambda *a: outputs(*a)["geometry_decoder"].sum(), (0, 1)))(variables, LEVELS)
    layer = gradients[0]["params"]["decoder"]["layer0"]
    assert not gradients[1][0].any()
    assert layer["attention"]["value"]["kernel"].any()
    assert not layer["fusion"]["out"]["kernel"].any()


def test_the_loss_has_the_papers_weights():
    labels, mask = np.array([[True, False, False, True]]), np.array([[True, True, True, False]])
    outputs = dict.fromkeys(["filter", "image_decoder", "geometry_decoder"], jnp.zeros((1, 4)))
    outputs |= {"filter_labels": labels, "filter_mask": mask, "decoder_labels": labels, "decoder_mask": ~mask}
    terms = Loss()(outputs | {"corner_logits": jnp.zeros((1, 1, 3))}, {"heat": np.array([[[1, 0.2, 0]]])})
    expected = {"corners": 0.05 * (10 + 1 + 1), "filter": 1 + 2 * 0.33, "image_decoder": 1, "geometry_decoder": 1}
    assert {name: term / np.log(2) for name, term in terms.items()} == pytest.approx(expected)


def test_attention_fusion_lies_between_its_inputs():
    x, y = RNG.normal(size=(2, 2, 4, 4, 8)).astype(np.float32)
    shapes = jax.eval_shape(AttentionFusion().init, jax.random.key(0), x, y)
    fused = jax.jit(AttentionFusion().apply)(jax.tree.map(np.abs, scrambled(shapes)), x, y)
    share = (fused - y) / (x - y)
    assert ((share > -1e-3) & (share < 1 + 1e-3)).all()
    assert share.std((1, 2)).min() > 0


def test_roof_formers_mask_rules_out_points_away_from_the_roof():
    side = {"mask_logits": jnp.full((1, 16, 16), -9.0).at[:, :4, :4].set(9)}
    points = jnp.array([[(0, 0), (20, 20), (40, 8)]], float)
    assert RoofFormer().allowed(points, side).tolist() == [[True, True, False]]


def test_table_5_1s_switches_add_one_part_each():
    def parts(segmentation, affm):
        changes = {"model.segmentation": segmentation, "model.affm": affm}
        return {path.split("/")[1] for path in variable_shapes(method("roof_former/small", **changes))}

    plain_heat, segmented, fused = parts(False, False), parts(True, False), parts(True, True)
    assert plain_heat == {path.split("/")[1] for path in variable_shapes(method("heat/small"))}
    assert {name[:5] for name in segmented - plain_heat} == {"mask_"}
    assert fused - segmented == {"corner_guide", "edge_guide"}


def test_resnet_50_has_its_published_size():
    shapes = variable_shapes(method("heat/px256"))
    # Torchvision's 25,557,032, less the classifier's 2,049,000.
    assert sum(x.size for path, x in shapes.items() if path.startswith("params/backbone/")) == 23_508_032


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("heat/small", "model.width", 50),
        ("heat/small", "model.peak_window", 4),
        ("heat/small", "decode.views", 3),
        ("heat/small", "decode.threshold", 1.0),
        ("heat/small", "decode.max_corners", 0),
        ("heat/small", "model.strides", (32,)),
        ("roof_former/small", "model.segmentation", False),
        ("rsgnn/small", "model.line_points", 10),
        ("rsgnn/small", "model.depth", 4),
    ],
)
def test_a_config_that_cannot_work_is_refused_by_its_key(name, key, value):
    with pytest.raises(InputError, match=key):
        variable_shapes(method(name, **{key: value}))
