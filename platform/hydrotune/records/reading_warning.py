"""The type that turns one of the reader's notes into a warning."""


class ReadingWarning(str):
    """A note about a guess that changes the numbers, and that the file does not settle.

    The reader keeps its notes in lists of strings. Those of this type are shown to the user as
    warnings, so their text names the option that settles the guess.
    """
