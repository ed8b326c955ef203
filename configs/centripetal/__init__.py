"""Configs of 3DCentripetalNet."""
