"""Errors whose message is meant for the user, with no traceback."""


class ApobinError(Exception):
    """Names the thing, the cause and the way out. `cause` groups failures in `apobin status`."""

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
    cause = "usage"


class ServiceError(ApobinError):
    cause = "service"


class MissingError(ApobinError):
    cause = "not_found"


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


class OutageError(ServiceError):
    """A server does not answer."""


def unexpected(name: str, error: Exception) -> ApobinError:
    """A fault of our own must fail one target, and not the rest."""
    return ApobinError(f"{name}: apobin itself failed ({type(error).__name__}: {error}); please report this.")
