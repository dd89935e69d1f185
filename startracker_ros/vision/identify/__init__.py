"""Identification methods, and the verification that they share."""
