"""Scores roof models on the test splits of SGA21 and Enschede.

    python benchmarks/roofs.py $ROOFJAX_DATA/roofs MODEL... [--plain]

A model is a bundle or a bundled name. `--plain` decodes as the papers do: one view, and each edge by itself at 0.5.
"""

import argparse
import dataclasses
from pathlib import Path

from roofjax.data.sources import find_dataset
from roofjax.io.bundles import read_bundle
from roofjax.methods.loading import from_bundle
from roofjax.training.validation import validate

COLUMNS = ("corner_f1", "edge_f1", "region_f1", "msap")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("models", nargs="+")
    parser.add_argument("--plain", action="store_true")
    parser.add_argument("--datasets", nargs="+", default=["sga21", "enschede_roofs"])
    arguments = parser.parse_args()
    splits = {name: find_dataset(name, str(arguments.data)).split("test") for name in arguments.datasets}
    print("|", " | ".join(["model", "test split", *COLUMNS]), "|\n" + "|---" * (len(COLUMNS) + 2) + "|")
    for name in arguments.models:
        bundle = read_bundle(name)
        if arguments.plain:
            decode = bundle.config["decode"] | {"views": 1, "planar": False, "threshold": 0.5}
            bundle = dataclasses.replace(bundle, config=bundle.config | {"decode": decode})
        model = from_bundle(bundle, name)
        for dataset, split in splits.items():
            scores, _ = validate(model, split.__iter__, full=True)
            print("|", " | ".join([name, dataset, *(f"{scores[key]:.3f}" for key in COLUMNS)]), "|", flush=True)


if __name__ == "__main__":
    main()
