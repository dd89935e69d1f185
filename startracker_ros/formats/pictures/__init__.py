"""Image files, and annotated frames."""
