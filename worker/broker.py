"""The Celery app. Redis only carries job ids, and may be emptied at any time."""

from collections.abc import Iterable
from typing import Any
from urllib.parse import parse_qs, parse_qsl, urlencode, urlsplit

from celery import Celery
from kombu.exceptions import OperationalError
from redis import RedisError

from ..models.base.errors import ServiceError, UsageError
from ..survey.urls import Login, split_login, with_login, without_secrets

TASK = "apobin.fit_target"
BROKER_ERRORS = (OperationalError, RedisError, OSError)
_CERTIFICATE_RULES = ("required", "optional", "none", "CERT_REQUIRED", "CERT_OPTIONAL", "CERT_NONE")


def _with_certificate_checked(url: str) -> str:
    """Kombu trusts any certificate unless the URL has an option that says otherwise."""
    parts = urlsplit(url)
    stated = parse_qs(parts.query).get("ssl_cert_reqs")
    if stated and stated[0] not in _CERTIFICATE_RULES:
        raise UsageError(f"In the broker URL, ssl_cert_reqs must be required, optional or none; got {stated[0]}.")
    if parts.scheme != "rediss" or stated:
        return url
    return parts._replace(query="&".join(filter(None, (parts.query, "ssl_cert_reqs=required")))).geturl()


def _with_login_in_place(url: str) -> str:
    """Redis's own clients take `?password=` too. Celery hides a password in its log only if it precedes the host."""
    bare, login = split_login(url)
    address, _, query = bare.partition("?")
    options = dict(parse_qsl(query))
    if "password" not in options:
        return with_login(bare, login)
    login = Login(options.pop("username", login.user if login else ""), options.pop("password"))
    return with_login(address + "?" * bool(options) + urlencode(options), login)


def make_app(url: str, queue: str) -> Any:
    url = _with_login_in_place(url)
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("redis", "rediss", "redis+socket") and parts.port != 0
        valid &= parts.scheme == "redis+socket" or "@" not in parts.path
    except ValueError:
        valid = False
    if not valid:
        raise UsageError("The broker URL is malformed; expected redis://:password@host:6379/0.")
    url = _with_certificate_checked(url)
    app = Celery("apobin", set_as_current=False)
    app.conf.update(
        broker_url=url,
        # CELERY_BROKER_URL in the environment would override the first, but not these.
        broker_read_url=url,
        broker_write_url=url,
        task_default_queue=queue,
        accept_content=["json"],
        task_ignore_result=True,
        # A process holds only the message that it is working on. Leases, not redelivery, recover lost jobs.
        task_acks_late=True,
        worker_prefetch_multiplier=1,
        # With remote control on, Celery 5.7.0 exits when Redis restarts during a job.
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        # An emulated ack that fails while Redis is down keeps its prefetch slot for good, and the worker goes deaf.
        broker_transport_options={"ack_emulation": False, "socket_timeout": 20, "socket_connect_timeout": 5},
        worker_proc_alive_timeout=60,
    )
    return app


class Broker:
    """The sending side of one queue."""

    def __init__(self, url: str, queue: str) -> None:
        self.queue, self._url, self._app = queue, url, make_app(url, queue)
        self._connection = self._app.connection_for_write()

    def length(self) -> int:
        try:
            self._connection.ensure_connection(max_retries=0)
            return int(self._connection.default_channel.client.llen(self.queue))
        except BROKER_ERRORS as error:
            raise self._outage(error) from error

    def send(self, messages: Iterable[int | list[int]]) -> None:
        """Each is a job's id, or a list of them."""
        try:
            producer = self._app.amqp.Producer(self._connection)
            for job_ids in messages:
                self._app.send_task(TASK, args=[job_ids], producer=producer, retry=False, ignore_result=True)
        except BROKER_ERRORS as error:
            raise self._outage(error) from error

    def remove_queue(self) -> None:
        try:
            self._connection.ensure_connection(max_retries=0)
            self._connection.default_channel.client.delete(self.queue, f"_kombu.binding.{self.queue}")
        except BROKER_ERRORS as error:
            raise self._outage(error) from error

    def _outage(self, error: Exception) -> ServiceError:
        self._connection.collect()
        self._connection = self._app.connection_for_write()
        where = without_secrets(self._url)
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            way = "If your own authority signed it, add ?ssl_ca_certs=FILE to the URL."
            return ServiceError(f"Redis at {where} shows a certificate that cannot be trusted: {error} {way}")
        return ServiceError(f"Redis at {where} does not answer: {error}")
