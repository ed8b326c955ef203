"""Every notebook runs from top to bottom, with only its form fields changed."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NARROW = {"model.backbone": "resnet_small", "model.width": 8, "data.crop": 64, "batch_size": 2}
# The fields to set, a file that must result, and something that must be printed.
COLABS = {
    "map_an_image": ({}, "buildings.city.json", r"[1-9]\d* buildings"),
    "fine_tune": ({"STEPS": 3}, "mytown-model/manifest.json", r"fine-tuned: IoU 0\.[6-9]"),
    "losses_and_metrics": ({}, "", r"IoU 0\.[4-9]"),
    "train_on_tpu": ({"STEPS": 2, "CHANGES": NARROW}, "model/manifest.json", r"2/2: loss \d"),
}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((Path(__file__).parents[1] / "colabs").glob("*.ipynb")), ids=lambda p: p.stem)
def test_a_colab_runs(path, tmp_path):
    book, (fields, written, printed) = nbformat.read(path, 4), COLABS[path.stem]
    for cell in book.cells:
        for name, value in fields.items():
            cell.source = re.sub(rf"^{name} = .*# @param.*", f"{name} = {value!r}", cell.source, flags=re.MULTILINE)
    NotebookClient(book, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert (tmp_path / written).exists()
    assert re.search(printed, "".join(out.get("text", "") for cell in book.cells for out in cell.get("outputs", [])))
