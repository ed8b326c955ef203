import numpy as np

from roofjax.viz.report import report_page


def test_text_stays_text():
    text = '<script>"&'
    page = report_page(text, np.zeros((8, 8, 3), np.uint8), {text: text}, text)
    assert "<script>" not in page
    assert page.count("&lt;script&gt;&quot;&amp;") == 5
