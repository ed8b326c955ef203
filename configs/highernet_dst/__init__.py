"""Configs of HigherNet-DST."""
