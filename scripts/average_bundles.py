"""Writes the mean of two bundles' weights. That makes sense only if the second was trained on from the first.

    python scripts/average_bundles.py first-stage second-stage -o outlines

The config is the second's. Its validation scores are left out, since they are not those of the mean.
"""

import argparse
import dataclasses

from roofjax.io.bundles import read_bundle, write_bundle
from roofjax.methods.models import check_weights

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("first")
    parser.add_argument("second")
    parser.add_argument("-o", "--output", required=True)
    arguments = parser.parse_args()
    first, second = read_bundle(arguments.first), read_bundle(arguments.second)
    check_weights(first.weights, second.weights, arguments.first)
    weights = {path: (first.weights[path] + array) / 2 for path, array in second.weights.items()}
    history = {name: value for name, value in second.training.items() if name != "validation"}
    history["averaged_with"] = {name: value for name, value in first.training.items() if name != "validation"}
    card = f"# {arguments.output}\n\nThe mean of the weights of {arguments.first} and {arguments.second}.\n"
    write_bundle(arguments.output, dataclasses.replace(second, weights=weights, training=history), card)
