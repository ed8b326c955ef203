"""Box2Boundary (He, chapter 5)."""
