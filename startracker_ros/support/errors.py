"""The one exception that bad input raises."""


class InputError(ValueError):
    """A file, message, argument or setting is unusable. The text is one line: the cause, then the fix."""
