"""Messages, bags, image files and tables."""
