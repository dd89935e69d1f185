"""Finding stars in an image and measuring where they are."""
