"""When a request is tried again, and after how long."""

import random
import time
from collections.abc import Callable
from email.utils import parsedate_to_datetime
from typing import TypeVar
from urllib.parse import urlsplit

import requests
from urllib3.exceptions import HTTPError, ProtocolError, ReadTimeoutError

from ...models.base.errors import DownloadError, HostError, MissingError, NotInArchiveError

Answer = TypeVar("Answer")
# In seconds: how long a server may be silent, and the first pause. And how often a request may fail.
TIMEOUT, _BACKOFF, TRIES = 30.0, 1.0, 4
# In seconds: a longer Retry-After is not slept through, and none is taken to mean more than the second.
LONGEST_SLEEP, _LONGEST_WAIT = 30.0, 3600.0
# The archive answers 403 to a host that asks too often.
_PASSING_STATUSES = (403, 408, 425, 429)


def retried(
    request: Callable[[], Answer],
    asked_to_wait: Callable[[float], None] = lambda _: None,
    got_further: Callable[[], bool] = lambda: False,
) -> Answer:
    """What the request gives, within TRIES tries. A failure that `got_further` than any before it is not counted.

    Raises DownloadError, with the last reason and no URL.
    """
    failures = 0
    while True:
        try:
            return request()
        except (requests.RequestException, HTTPError, DownloadError) as error:
            wait = error.wait if isinstance(error, DownloadError) else retry_after(getattr(error, "response", None))
            asked_to_wait(wait)
            failures = 0 if got_further() else failures + 1
            if failures == TRIES or wait > LONGEST_SLEEP:
                raise DownloadError(f"{_reason(error)}, {max(failures, 1)} times over", wait) from error
            time.sleep(max(wait, _BACKOFF * 2 ** (failures - 1) * random.uniform(1, 1.5)))


def _reason(error: Exception) -> str:
    if isinstance(error, DownloadError):
        return str(error)
    if (response := getattr(error, "response", None)) is not None:
        return f"the archive answered {response.status_code}"
    if isinstance(error, requests.Timeout | ReadTimeoutError):
        return "the server was silent for too long"
    return "the download was cut short" if isinstance(error, ProtocolError) else "the connection failed"


def check_status(url: str, response: requests.Response) -> None:
    """An answer of the archive that another try would not change raises an error that `retried` lets through."""
    status = response.status_code
    if status == requests.codes.unauthorized:
        raise HostError(
            f"{urlsplit(url).netloc} wants a user and password, or refuses those given. Put them in ~/.netrc, "
            "or in APOBIN_ARCHIVE_URL as https://user:password@host/path, for every worker too."
        )
    if 400 <= status < 500 and status not in _PASSING_STATUSES:
        kind = NotInArchiveError if status in (requests.codes.not_found, requests.codes.gone) else MissingError
        raise kind(f"{url}: the archive answered {status}.")
    response.raise_for_status()


def retry_after(response: requests.Response | None) -> float:
    """In seconds. The header gives either those or a date."""
    stated = "" if response is None else response.headers.get("Retry-After", "").strip()
    try:
        seconds = int(stated) if stated.isdecimal() else parsedate_to_datetime(stated).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0
    return float(min(max(seconds, 0.0), _LONGEST_WAIT))
