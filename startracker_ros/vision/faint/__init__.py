"""Stars that no single frame shows: a stack of frames finds them, and a lock follows them below the noise."""
