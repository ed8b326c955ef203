"""Configs of HEAT."""
