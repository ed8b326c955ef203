"""Configs of semantic-aware domain adaptation for heights."""
