"""Configs of Roof-Former."""
