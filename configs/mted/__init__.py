"""MTED (Wu, chapter 3)."""
