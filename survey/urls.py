"""Keeping the passwords in URLs out of all that is stored or shown."""

import re
from typing import NamedTuple
from urllib.parse import quote, unquote

# A URL that begins with its host has no login. Any other's ends at the last @ before its path or its options.
_HOST = r"(?:\[[^]@]*\]|[^:/@?]*)(?::\d+)?[/?]"
_LOGIN = re.compile(rf"(?!{_HOST})[^@]*@(?:(?:(?!\?\w+=)[^/])*@)?")
_SECRET_OPTION = re.compile(r"(?i)([?&][\w-]*(?:pass|pwd|secret|token|key)[\w-]*=).*?(?=&\w+=|$)")


class Login(NamedTuple):
    user: str
    password: str | None = None


def split_login(url: str) -> tuple[str, Login | None]:
    """The URL without its user and password, and those two. A password may hold @ : / ? or # as they were typed."""
    scheme, separator, rest = url.partition("://")
    if (login := _LOGIN.match(rest)) is None:
        return url, None
    user, colon, password = login[0][:-1].partition(":")
    return scheme + separator + rest[login.end() :], Login(unquote(user), unquote(password) if colon else None)


def with_login(url: str, login: Login | None) -> str:
    """The reverse, escaped so that no library takes another @ for the login's end."""
    address, mark, options = url.partition("?")
    url = address + mark + options.replace("@", "%40")
    if login is None:
        return url
    parts = ":".join(quote(part, safe="") for part in login if part is not None)
    return url.replace("://", f"://{parts}@", 1)


def without_secrets(url: str) -> str:
    """For a message. The URL may be malformed, so whatever could be a password goes."""
    return re.sub(r"^(\w[\w+.-]*://)?.*@", r"\1", _SECRET_OPTION.sub(r"\1***", url), flags=re.DOTALL)
