"""Data composition (He, chapter 3): one segmenter on several mixes of datasets."""
