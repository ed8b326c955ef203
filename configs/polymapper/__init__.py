"""The improved PolyMapper (Zhao, chapter 3)."""
