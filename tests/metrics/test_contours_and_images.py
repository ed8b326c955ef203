import jax
import numpy as np
import pytest
import shapely
from samples import plans
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from roofjax import metrics
from roofjax.geometry.pixels import draw
from roofjax.geometry.polygons import as_array
from roofjax.metrics.contours import polygon_contour_counts


def test_contour_counts_agree_with_scipys_distances_from_masks_and_from_polygons():
    true = as_array(plans())
    predicted = as_array(shapely.affinity.translate(shapely.affinity.rotate(p, 9), 2.2, 1.1) for p in true[:2])
    masks = [draw(group, (140, 160)) > 0 for group in (predicted, true)]
    contours = [mask & ~ndimage.binary_erosion(mask, border_value=1) for mask in masks]
    near = [ndimage.distance_transform_edt(~other)[own] for own, other in (contours, contours[::-1])]
    expected = [[n for x in near for n in ((x <= buffer).sum(), len(x))] for buffer in range(1, 6)]
    assert jax.jit(metrics.contour_counts)(*masks).tolist() == expected
    assert polygon_contour_counts(predicted, true, (140, 160)).tolist() == expected


def test_vertices_are_paired_one_to_one_within_each_buffer():
    predicted = shapely.Polygon([(0, 0), (0.5, -0.5), (20, 2.5), (20, 20), (0, 29)])
    counts = metrics.vertex_counts([predicted], [shapely.box(0, 0, 20, 20)])
    assert counts.tolist() == [[hits, 5, hits, 4] for hits in (2, 2, 3, 3, 3)]
    scores = metrics.contour_scores(counts)
    assert [scores[key][-1] for key in ("precision", "recall", "f1")] == pytest.approx([3 / 5, 3 / 4, 2 / 3])


def test_image_scores_agree_with_scikit_image(town):
    true = town.image[:64, :80]
    blurred = ndimage.uniform_filter(true, (3, 3, 1))
    scores = metrics.image_scores(blurred, true)
    options = {"gaussian_weights": True, "use_sample_covariance": False, "channel_axis": -1}
    assert scores["ssim"] == pytest.approx(structural_similarity(true, blurred, **options), abs=1e-4)
    assert scores["psnr"] == pytest.approx(peak_signal_noise_ratio(true, blurred), abs=1e-3)
    assert scores["rmse"] ** 2 == pytest.approx(np.mean((true - blurred.astype(float)) ** 2), rel=1e-4)
