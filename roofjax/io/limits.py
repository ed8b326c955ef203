"""The largest inputs that are read. Headers are checked against these before any pixel is."""

MAX_RASTER_SIDE = 2_000_000
MAX_RASTER_PIXELS = 800_000_000_000
MAX_RASTER_BANDS = 1_024
# GDAL decodes a whole tile or strip to read one pixel of it.
MAX_BLOCK_BYTES = 2**31
# Masks and pickled arrays are read whole.
MAX_MASK_PIXELS = 1_000_000_000
MAX_VERTICES = 1_000_000
# Corners, or edges, of one crop's roof graph. Scoring compares every pair.
MAX_GRAPH_SIZE = 10_000
MAX_NESTING = 64
