"""What the package raises and warns."""


class InputError(ValueError):
    """An argument, a file or the installation cannot be used. The message names the cause."""


class BadValue(InputError):
    """Sound input has no meaning for the numbers that it was given. Only that sample fails."""


class SolveError(RuntimeError):
    """A run cannot go on. The message gives the time and what to try."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped a run, after a checkpoint was written."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number


class FailedSampleWarning(UserWarning):
    """Some of a data set's samples failed. The file marks them."""


class FitWarning(UserWarning):
    """A fit's values or standard errors cannot be taken as they stand. The message says why."""


class LongStepWarning(UserWarning):
    """The steps are too long for the answer to be trusted."""


class UnusedOptionWarning(UserWarning):
    """PETSc has not read an option, which may be misspelt."""


class UnderResolvedWarning(UserWarning):
    """The mesh is too coarse for a front, so the answer may be wrong."""
