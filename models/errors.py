"""Errors whose message is meant for the user, with no traceback."""


class ApobinError(Exception):
    """Names the thing, the cause and the way out. `cause` groups failures in `apobin status`."""

    cause = "error"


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
