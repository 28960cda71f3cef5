"""Errors whose message is meant for the user, with no traceback."""


class ApobinError(Exception):
    """The base of every error that apobin raises for bad input or a failed service.

    The message names the thing, the cause and the way out.

    Attributes
    ----------
    cause : str
        The kind of failure, by which `apobin status` groups them: unreadable, unfittable, model, usage, service,
        not_found, download or internal.

    Examples
    --------
    >>> try:
    ...     apobin.load_model("nowhere")
    ... except apobin.ApobinError as error:
    ...     print(error.cause)
    model
    """

    cause = "internal"


class InputError(ApobinError):
    cause = "unreadable"


class NoSuchFileError(InputError):
    """A wrong call, where it stops a command."""


class FitError(ApobinError):
    cause = "unfittable"


class ModelError(ApobinError):
    cause = "model"


class UsageError(ApobinError):
    """A wrong call, such as an unknown name or a value out of range. A command exits with status 2.

    Attributes
    ----------
    cause : str
        Always "usage".

    Examples
    --------
    >>> from apobin.cli.api import UsageError
    >>> try:
    ...     apobin.fit_orbit("KIC6778289.csv", period=30.1, period_range=(20, 40))
    ... except UsageError as error:
    ...     print(error)
    Give a period or a range of periods, not both.
    """

    cause = "usage"


class WrongTypeError(UsageError, TypeError):
    """An argument of a public function is of the wrong kind. It is also the error that Python would raise."""


class ServiceError(ApobinError):
    cause = "service"


class MissingError(ApobinError):
    cause = "not_found"


class NotInArchiveError(MissingError):
    """The archive says that it has no such file."""


class AccessError(MissingError):
    """A file that this host cannot reach, and another might. With `nothing_there`, neither can it reach the folder."""

    def __init__(self, message: str, nothing_there: bool = True) -> None:
        super().__init__(message)
        self.nothing_there = nothing_there


class DownloadError(ApobinError):
    """May pass by itself, so the job is tried again: after `wait` seconds, if the archive asked for that."""

    cause = "download"

    def __init__(self, message: str, wait: float = 0.0) -> None:
        super().__init__(message)
        self.wait = wait


class HostError(ServiceError):
    """No job can be done until someone mends the cause, such as a full disk. It is not the job's fault."""


class OutageError(ServiceError):
    """A server does not answer."""


def unexpected(name: str, error: Exception) -> ApobinError:
    """A fault of our own must fail one target, and not the rest."""
    return ApobinError(f"{name}: apobin itself failed ({type(error).__name__}: {error}); please report this.")
