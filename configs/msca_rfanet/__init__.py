"""MSCA-RFANet (He, chapter 3)."""
