import jax
import jax.numpy as jnp
import numpy as np
import pytest
import shapely
from affine import Affine
from samples import assert_same_graph, hipped_roof

from roofjax.data import Example
from roofjax.geometry import RoofGraph
from roofjax.methods import build_method
from roofjax.methods.rsgnn import fields, reasoning
from roofjax.training import load_config
from roofjax.training.configs import plain

RNG = np.random.default_rng(0)


def targets_of(roof):
    method = build_method(plain(load_config("rsgnn/hourglass")))
    return method, method.targets(Example(np.zeros((128, 128, 3), np.uint8), 0.1, roof=roof))


def test_the_field_of_one_line_by_hand():
    drawn = fields.attraction_field(np.array([[(1.5, 4.5), (7.5, 4.5)]]), (8, 9), reach=3)
    # From (3.5, 2.5) the line is 2 straight down, and its ends are 2 and 4 to either side.
    assert drawn["field"][2, 3] == pytest.approx([2 / 3, 0.75, 0.5, np.arctan(2) / (np.pi / 2)])
    assert drawn["support"].sum() == 6 * 7


@pytest.mark.parametrize("roof", [hipped_roof(), hipped_roof(Affine.identity())], ids=["slanted", "upright"])
def test_decoding_the_true_targets_gives_the_true_graph(roof):
    method, targets = targets_of(roof)
    junctions, scores, _ = fields.find_junctions(targets["junctions"] * 1.0, targets["offsets"], count=9, threshold=0.5)
    lines, support = fields.field_lines(targets["field"], method.module.reach), targets["support"].ravel()
    true = shapely.linestrings(roof.segments / 4)
    assert shapely.hausdorff_distance(shapely.linestrings(lines[support])[:, None], true).min(1).max() < 0.01
    votes = fields.match_lines(lines, support, junctions, scores > 0, 2.5)
    assert votes.sum() == support.sum()
    pairs = np.argwhere(votes)
    outputs = {"corners": 4 * junctions, "corner_scores": scores, "pairs": pairs, "edge_scores": np.ones(len(pairs))}
    (graph,) = method.decode({name: np.asarray(x)[None] for name, x in (outputs | {"overflow": 0}).items()})
    assert_same_graph(graph, roof)


def test_no_roof_gives_empty_targets():
    targets = targets_of(RoofGraph([], []))[1]
    assert not any(array.any() for array in targets.values())


def test_true_maps_cost_nothing_and_errors_have_the_papers_weights():
    method, targets = targets_of(hipped_roof())
    batch = {name: array[None] for name, array in targets.items()}
    outputs = {"junction_logits": 60.0 * batch["junctions"] - 30, "offsets": batch["offsets"] + 0.25}
    outputs |= {"field": batch["field"] + 0.1, "residual": np.full(batch["support"].shape, 0.1)}
    outputs = {name: jnp.stack([array] * 2, axis=1) for name, array in outputs.items()}
    outputs |= {"verification": jnp.zeros((1, 3)), "reasoning": jnp.array([[30.0, -30, 30]]), "overflow": np.zeros(1)}
    outputs |= {"labels": np.array([[True, False, False]]), "line_mask": np.array([[True, True, False]])}
    loss, terms = method.loss(outputs, batch)
    expected = {"junctions": 0, "offsets": 2 * 0.4 * 0.25, "field": 2 * 0.4, "verification": np.log(2), "reasoning": 0}
    assert terms == pytest.approx(expected | {"overflow": 0}, abs=1e-5)
    assert loss == pytest.approx(sum(expected.values()), abs=1e-5)


def test_graph_convolution_is_the_normalised_adjacency_of_the_line_graph():
    pairs, nodes = hipped_roof().edges, RNG.normal(size=(9, 3)).astype(np.float32)
    adjacency = np.array([[bool(set(a) & set(b)) for b in pairs] for a in pairs], float)
    scale = np.diag(adjacency.sum(1) ** -0.5)
    graph, overflow = reasoning.line_graph(pairs, np.ones(9, bool), 30)
    np.testing.assert_allclose(reasoning._propagate(graph, nodes), scale @ adjacency @ scale @ nodes, atol=1e-5)
    # Six corners with three lines each make 18 links.
    assert (overflow, reasoning.line_graph(pairs, np.ones(9, bool), 15)[1]) == (0, 3)


def test_padding_changes_no_line_score():
    roof, features = hipped_roof(), RNG.normal(size=(1, 32, 32, 4)).astype(np.float32)

    def inputs(slots):
        pairs = np.vstack([roof.edges, RNG.integers(6, size=(slots - 9, 2))])
        return features, roof.corners[pairs][None] / 4, pairs[None], np.arange(slots)[None] < 9

    tight, roomy = reasoning.Reasoning(8, 2, 8, 18), reasoning.Reasoning(8, 2, 8, 100)
    shapes = jax.eval_shape(tight.init, jax.random.key(0), *inputs(9))
    variables = jax.tree.map(lambda shape: RNG.normal(0, 0.4, shape.shape).astype(np.float32), shapes)
    expected = jax.jit(tight.apply)(variables, *inputs(9))["reasoning"]
    np.testing.assert_allclose(jax.jit(roomy.apply)(variables, *inputs(20))["reasoning"][:, :9], expected, atol=1e-4)
    assert expected.std() > 0.01
