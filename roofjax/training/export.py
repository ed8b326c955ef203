"""A training run as a model bundle."""

import re

from roofjax.io.bundles import MANIFEST, Bundle, write_bundle
from roofjax.io.files import PathLike, check_output
from roofjax.training.workdir import latest_bundle


def _text(value: object) -> str:
    """A user's words as Markdown that shows those words, and nothing else."""
    return re.sub(r"[^\w .,-]|(?<!\w)_|_(?!\w)", lambda match: f"&#{ord(match[0])};", str(value))


def _card(bundle: Bundle) -> str:
    parameters = sum(array.size for path, array in bundle.weights.items() if path.startswith("params/"))
    start = bundle.config["init_from"] or bundle.config["backbone_weights"] or "random weights"
    lines = [
        f"# A {bundle.method} model",
        "",
        f"{parameters:,} parameters, trained for {bundle.training['steps']:,} steps from {_text(start)}.",
        f"It works at {bundle.gsd:g} m a pixel. Licence: {_text(bundle.licence)}. `{MANIFEST}` has the whole config.",
        "",
        "| data | share | training examples | validation IoU | validation building F1 |",
        "|---|---|---|---|---|",
    ]
    for data in bundle.training["data"]:
        scores = bundle.training["validation"].get(data["name"])
        measured = f"{scores['iou']:.3f} | {scores['building_f1']:.3f}" if scores else "not measured | not measured"
        lines.append(f"| {_text(data['name'])} | {data['weight']:.0%} | {data['examples']['train']} | {measured} |")
    return "\n".join(lines) + "\n"


def export(workdir: PathLike, output: PathLike, *, overwrite: bool = False) -> None:
    """Writes the newest checkpoint of a run as a bundle, with a card of its data and latest validation scores."""
    check_output(output, overwrite=overwrite, marker=MANIFEST)
    bundle = latest_bundle(workdir)
    write_bundle(output, bundle, _card(bundle), overwrite=overwrite)
