"""The package's exceptions and warnings."""


class InputError(ValueError):
    """An argument, a file or the installation cannot be used. The message names the cause.

    Example:
        >>> HDG(degree=0)
        Traceback (most recent call last):
        hdg_burgers.support.errors.InputError: degree must be ...
    """


class BadValue(InputError):
    """Sound input has no meaning for the numbers that it was given. Only that sample fails."""


class SolveError(RuntimeError):
    """A run cannot go on. The message gives the time and what to try.

    Example:
        >>> problem = Problem(mesh, 0, initial=1, reaction="u^2", periodic=["x"])
        >>> solve(problem, HDG(1), 2, courant=0.8)
        Traceback (most recent call last):
        hdg_burgers.support.errors.SolveError: at t = ... blow up
    """


class SampleError(SolveError):
    """The failure of one sample, which has the given place among those solved together."""

    def __init__(self, reason: str, place: int = 0) -> None:
        super().__init__(reason)
        self.place = place


class Interrupted(KeyboardInterrupt):
    """A signal stopped a run, after a checkpoint was written."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number


class ConservationWarning(UserWarning):
    """The mass budget of a conservative scheme does not close, so the answer is wrong.

    Example:
        To stop the program instead:

        >>> import warnings
        >>> warnings.simplefilter("error", ConservationWarning)
    """


class FailedSampleWarning(UserWarning):
    """Some of a data set's samples failed. The file marks them.

    Example:
        To stop the program instead:

        >>> import warnings
        >>> warnings.simplefilter("error", FailedSampleWarning)
    """


class FitWarning(UserWarning):
    """A fit's values or standard errors cannot be taken as they stand. The message says why.

    Example:
        To stop the program instead:

        >>> import warnings
        >>> warnings.simplefilter("error", FitWarning)
    """


class LongStepWarning(UserWarning):
    """The steps are too long for the answer to be trusted.

    Example:
        To stop the program instead:

        >>> import warnings
        >>> warnings.simplefilter("error", LongStepWarning)
    """


class ShortRecordWarning(UserWarning):
    """A table from a file covers under half of the run, so its times may be in another unit.

    Example:
        To allow that:

        >>> import warnings
        >>> warnings.simplefilter("ignore", ShortRecordWarning)
    """


class SteadyStateWarning(UserWarning):
    """A steady state is not the only one nearby, so it depends on the first guess.

    Example:
        To stop the program instead:

        >>> import warnings
        >>> warnings.simplefilter("error", SteadyStateWarning)
    """


class UnusedOptionWarning(UserWarning):
    """A setting has no effect, or PETSc has not read an option, which may be misspelt.

    Example:
        To stop the program instead:

        >>> import warnings
        >>> warnings.simplefilter("error", UnusedOptionWarning)
    """


class UnderResolvedWarning(UserWarning):
    """The mesh is too coarse for a front, so the answer may be wrong.

    Example:
        To stop the program instead:

        >>> import warnings
        >>> warnings.simplefilter("error", UnderResolvedWarning)
    """
