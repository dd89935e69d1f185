"""Refraction with no site and no clock: gravity says where up is, and the stars how dense the air is."""
