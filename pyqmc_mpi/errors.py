"""The failures that the program explains itself, and the exit codes of the command line."""

EXIT_FINISHED = 0
EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_STOPPED = 75


class InputError(Exception):
    """The input, or a file that it names, cannot be used. The message says why and what to do.

    `key` is the path of the input key at fault, such as ("stages", 1, "dmc", "timestep"), where
    the code that raises does not know the line; the reader of the input turns it into one.
    """

    def __init__(self, message: str, key: tuple[str | int, ...] = ()) -> None:
        super().__init__(message)
        self.key = key


class RunError(Exception):
    """A run cannot go on, for a reason that the message explains in full."""
