"""Who may see the pages."""

import functools
import hmac
import ipaddress
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import click
from flask import Request, Response

from pvledger.errors import UserError
from pvledger_sync.mqtt import read_secret

MIN_PASSWORD = 8


@dataclass(frozen=True)
class Access:
    """One secret, taken as any user's password or as a bearer token; or a proxy that guards."""

    password: str | None = field(default=None, repr=False)
    behind_proxy: bool = False

    def __post_init__(self) -> None:
        if self.password is not None and len(self.password) < MIN_PASSWORD:
            raise UserError(f"The pages' password must have at least {MIN_PASSWORD} characters.")

    def check_address(self, host: str) -> None:
        """Raise :class:`UserError` if listening on ``host`` would leave the pages unguarded."""
        if not (self.password or self.behind_proxy or _is_loopback(host)):
            raise UserError(
                f"Other machines can reach {host or 'every address'}, so the pages need a password "
                "or token: give --password-file FILE. If a proxy guards them, say --behind-proxy."
            )

    def refusal(self, request: Request) -> Response | None:
        """The answer to a request that may not go ahead."""
        if self.password:
            given = request.authorization
            secret = (given.token or given.password or "") if given else ""
            if hmac.compare_digest(secret.encode(errors="replace"), self.password.encode()):
                return None
            challenge = {"WWW-Authenticate": 'Basic realm="pvledger", charset="UTF-8"'}
            return Response("This hub needs a password.\n", 401, challenge, "text/plain")
        # Any web page can point a name of its own at 127.0.0.1 and then read what answers.
        if not self.behind_proxy and not _is_loopback(urlsplit(f"//{request.host}").hostname or ""):
            message = "Open this hub as localhost, or run it with --behind-proxy.\n"
            return Response(message, 403, mimetype="text/plain")
        return None


def access_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that guard the pages, and pass them on as ``access``."""

    @click.option(
        "--password-file",
        type=click.Path(dir_okay=False, path_type=Path),
        envvar="PVLEDGER_PASSWORD_FILE",
        show_envvar=True,
        help="A file that holds the pages' password, which is also the API's bearer token. "
        "PVLEDGER_PASSWORD can hold it instead.",
    )
    @click.option(
        "--behind-proxy",
        is_flag=True,
        envvar="PVLEDGER_BEHIND_PROXY",
        show_envvar=True,
        help="A proxy guards the pages: serve them on any address without a password.",
    )
    @functools.wraps(command)
    def wrapper(*args: Any, password_file: Path | None, behind_proxy: bool, **kwargs: Any) -> Any:
        password = read_secret(password_file) if password_file else os.getenv("PVLEDGER_PASSWORD")
        return command(*args, access=Access(password, behind_proxy), **kwargs)

    return wrapper


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"
