"""A training run as a model bundle."""

import re

from roofjax.io.bundles import MANIFEST, Bundle, write_bundle
from roofjax.io.files import PathLike, check_output
from roofjax.methods import build_method
from roofjax.training.validation import HEADLINES
from roofjax.training.workdir import latest_bundle


def _text(value: object) -> str:
    """A user's words as Markdown that shows those words, and nothing else."""
    return re.sub(r"[^\w .,-]|(?<!\w)_|_(?!\w)", lambda match: f"&#{ord(match[0])};", str(value))


def _card(bundle: Bundle) -> str:
    parameters = sum(array.size for path, array in bundle.weights.items() if path.startswith("params/"))
    start = bundle.config["init_from"] or bundle.config["backbone_weights"] or "random weights"
    method = build_method(bundle.config)
    scale = f"takes one building at {method.size} px" if method.whole_examples else f"works at {bundle.gsd:g} m a pixel"
    keys = [key for key in HEADLINES if any(key in scores for scores in bundle.training["validation"].values())]
    columns = ["data", "share", "training examples", *(f"validation {HEADLINES[key]}" for key in keys)]
    lines = [
        f"# A {bundle.method} model",
        "",
        f"{parameters:,} parameters, trained for {bundle.training['steps']:,} steps from {_text(start)}.",
        f"It {scale}. Licence: {_text(bundle.licence)}. `{MANIFEST}` has the whole config.",
        "",
        f"| {' | '.join(columns)} |",
        "|---" * len(columns) + "|",
    ]
    for data in bundle.training["data"]:
        scores = bundle.training["validation"].get(data["name"])
        measured = "".join(f" {scores[key]:.3f} |" if key in (scores or {}) else " not measured |" for key in keys)
        lines.append(f"| {_text(data['name'])} | {data['weight']:.0%} | {data['examples']['train']} |{measured}")
    if target := bundle.training.get("target"):
        lines += ["", f"It was adapted to the images of {', '.join(_text(data['name']) for data in target)}."]
    return "\n".join(lines) + "\n"


def export(workdir: PathLike, output: PathLike, *, overwrite: bool = False) -> None:
    """Writes the newest checkpoint of a run as a bundle, with a card of its data and latest validation scores."""
    check_output(output, overwrite=overwrite, marker=MANIFEST)
    bundle = latest_bundle(workdir)
    write_bundle(output, bundle, _card(bundle), overwrite=overwrite)
