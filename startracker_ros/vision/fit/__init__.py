"""Attitude from identified stars."""
