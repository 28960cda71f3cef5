"""Errors whose message is meant for the user, with no traceback."""


class ApobinError(Exception):
    """Names the thing, the cause and the way out. `cause` groups failures in `apobin status`."""

    cause = "internal"


class InputError(ApobinError):
    cause = "unreadable"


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


class DownloadError(ApobinError):
    """May pass by itself, so the job is tried again."""

    cause = "download"


class OutageError(ServiceError):
    """A server does not answer."""


def unexpected(name: str, error: Exception) -> ApobinError:
    """A fault of our own must fail one target, and not the rest."""
    return ApobinError(f"{name}: apobin itself failed ({type(error).__name__}: {error}); please report this.")
