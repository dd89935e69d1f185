"""Compiled per-pixel and per-pattern loops."""
