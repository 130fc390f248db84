"""Among the reader's notes, those that the user must not miss."""


class ReadingWarning(str):
    """A guess that changes the numbers, and that the file does not settle. It names the remedy."""
