"""Configs, named `<method>/<experiment>`. Each module has a `get_config()`."""
