"""Configs of HiSup."""
