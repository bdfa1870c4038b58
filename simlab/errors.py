"""The errors that users are meant to see."""


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; commands exit with status 2."""


class Damaged(InputError):
    """A stored file is not as it was written. The message names it, and the remedy."""


class Locked(OSError):
    """A result file could not be replaced. The message says where its new content is."""
