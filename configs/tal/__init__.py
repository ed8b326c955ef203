"""The topography-aware loss (Wu, chapter 2)."""
