"""A result as one HTML file that needs nothing else."""

import base64
import io
from collections.abc import Mapping
from html import escape

import numpy as np
from PIL import Image

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
dl { display: flex; flex-wrap: wrap; gap: 1rem 3rem }
dd { margin: 0; font-size: 1.8rem; font-weight: 600 }
img { max-width: 100% }
"""


def report_page(title: str, picture: np.ndarray, facts: Mapping[str, object], note: str) -> str:
    """A page with figures, a note and a picture. All text is escaped."""
    encoded = io.BytesIO()
    Image.fromarray(picture).save(encoded, "jpeg", quality=90, subsampling=0)
    rows = "".join(f"<div><dt>{escape(name)}</dt><dd>{escape(str(value))}</dd></div>" for name, value in facts.items())
    return (
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">\n'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>\n"
        f"<h1>{escape(title)}</h1><dl>{rows}</dl><p>{escape(note)}</p>\n"
        f'<img alt="Building outlines over the image" '
        f'src="data:image/jpeg;base64,{base64.b64encode(encoded.getvalue()).decode()}"></html>\n'
    )
