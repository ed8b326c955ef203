"""Configs of RSGNN."""
