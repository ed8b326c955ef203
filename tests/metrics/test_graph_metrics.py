import json

import numpy as np
import pytest
from PIL import Image
from samples import write_json
from scipy import stats

from roofjax import metrics
from roofjax.geometry import RoofGraph

GABLE = {
    "corners": [[40, 40], [200, 40], [200, 120], [200, 200], [40, 200], [40, 120]],
    "edges": [[0, 1], [1, 2], [2, 3], [3, 4], [4, 5], [5, 0], [2, 5]],
}


def lines(*segments, scores=None):
    return RoofGraph(np.reshape(segments, (-1, 2)), np.arange(2 * len(segments)).reshape(-1, 2), edge_scores=scores)


def test_counts_agree_with_heats_evaluator(real_data):
    cases = json.loads((real_data.parent / "oracles/heat_metric.json").read_text())
    agree = []
    for case in cases:
        counts = metrics.graph_counts(RoofGraph(**case["prediction"]), RoofGraph(**case["truth"]))
        theirs = [case["counts"][kind] for kind in ("corner", "edge", "region")]
        agree.append((counts == [[c["tp"], c["fp"], c["true"] - c["tp"]] for c in theirs]).all(1))
    corners, edges, regions = np.sum(agree, axis=0)
    assert corners == edges == len(cases)
    # Exact faces and drawn regions differ on slivers.
    assert regions >= len(cases) - 4


def test_a_missing_ridge_costs_an_edge_and_both_faces():
    counts = metrics.graph_counts(RoofGraph(GABLE["corners"], GABLE["edges"][:-1]), RoofGraph(**GABLE))
    assert counts.tolist() == [[6, 0, 0], [6, 0, 1], [0, 1, 2]]
    assert metrics.graph_scores(counts)["edge_f1"] == pytest.approx(12 / 13)


def test_a_corner_whose_nearest_is_taken_does_not_try_the_next():
    counts = metrics.graph_counts(RoofGraph([(0, 3), (0, 1)], []), RoofGraph([(0, 0), (0, 7)], []))
    assert counts[0].tolist() == [1, 1, 1]


def test_structural_ap_sums_squared_errors_at_128():
    true = lines([(20, 20), (200, 20)], [(20, 100), (200, 100)])
    # At half size, the second is off by 2² + 2² = 8. The spurious one ranks between the two.
    predicted = lines([(200, 20), (20, 20)], [(20, 104), (200, 104)], [(9, 200), (99, 200)], scores=[0.9, 0.5, 0.7])
    scores = metrics.wireframe_scores([predicted], [true], [(256, 256)])
    both = 1 / 2 + 1 / 2 * 2 / 3
    assert [scores[key] for key in ("sap5", "sap10", "sap15", "msap")] == pytest.approx(
        [0.5, both, both, (0.5 + 2 * both) / 3]
    )
    # Corners have no scores, so all six enter at once: two are right within 0.5 and 1, and four within 2.
    assert scores["junction_ap"] == pytest.approx((2 * (2 / 4 * 2 / 6) + 4 / 6) / 3)
    assert metrics.found_edges(predicted, true, (256, 256), threshold=5).tolist() == [True, False]


def test_heat_map_scores_match_pixels_one_to_one():
    true = lines([(0, 10), (99, 10)])
    # Two lines a pixel either side of the true one compete for its 100 pixels; the better covers 50 of them.
    predicted = lines([(0, 9), (49, 9)], [(0, 11), (99, 11)], scores=[0.9, 0.1])
    scores = metrics.wireframe_scores([predicted], [true], [(128, 128)])
    assert (scores["heatmap_ap"], scores["heatmap_f"]) == pytest.approx((0.5 + 0.5 * 2 / 3, 0.8))


def test_empty_graphs():
    empty, gable = RoofGraph([], []), RoofGraph(**GABLE)
    assert set(metrics.wireframe_scores([empty], [gable], [(256, 256)]).values()) == {0}
    assert set(metrics.wireframe_scores([gable], [empty], [(256, 256)]).values()) == {None}
    assert metrics.wireframe_scores([gable, gable], [empty, gable], [(256, 256)] * 2)["heatmap_ap"] == 0.5


def test_mcnemar():
    first, second = np.repeat([1, 1, 0, 0], [50, 12, 4, 9]), np.repeat([1, 0, 1, 0], [50, 12, 4, 9])
    assert metrics.mcnemar(first, second) == pytest.approx((4, stats.chi2.sf(4, 1)))
    assert metrics.mcnemar(first, first) == (0, 1)


@pytest.fixture
def folders(tmp_path):
    for folder in ("found", "true", "crops"):
        (tmp_path / folder).mkdir()
    for name in ("1554160285.08", "b"):
        write_json(tmp_path / f"true/{name}.json", GABLE)
        Image.new("RGB", (512, 300)).save(tmp_path / f"crops/{name}.jpg")
    shifted = GABLE | {"corners": np.add(GABLE["corners"], (10, 0)).tolist()}
    write_json(tmp_path / "found/1554160285.08.JSON", shifted, "utf-8-sig")


def test_evaluate_takes_folders_of_graphs(cli, folders):
    assert json.loads(cli.ok("evaluate", "found", "true", "--json"))["corner_f1"] == 0
    assert "scored as missed: 1" in cli.err
    scores = json.loads(cli.ok("evaluate", "found", "true", "--images", "crops", "--json"))
    assert [scores[f"{kind}_f1"] for kind in ("corner", "edge", "region")] == pytest.approx([2 / 3] * 3)


@pytest.mark.parametrize(
    ("change", "saying"),
    [
        ({"edges": [[0, 6]]}, "0 to 5"),
        ({"edges": [[0, -1]]}, "0 to 5"),
        ({"corners": [[1, 2, 3]] * 6}, "pairs"),
        ({"corners": [[1, None]] * 6}, "finite"),
        ({"edge_scores": [1]}, "7 entries"),
    ],
)
def test_bad_graphs_are_refused(cli, folders, tmp_path, change, saying):
    write_json(tmp_path / "found/b.json", GABLE | change)
    cli.refuses("evaluate", "found", "true", saying=["b.json", saying])
