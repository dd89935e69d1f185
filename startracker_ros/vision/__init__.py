"""What pixels say: spots, their names, the fitted attitude, faint stars and the lens."""
