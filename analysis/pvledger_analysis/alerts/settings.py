"""Where alerts go, and how long a condition must last."""

import functools
import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit

import click

from pvledger.errors import UserError, did_you_mean
from pvledger_analysis.alerts.conditions import DELAY_MINUTES
from pvledger_sync.mqtt import read_secret

SMTP_PORTS = {"smtp": 25, "smtp+starttls": 587, "smtps": 465}


@dataclass(frozen=True)
class AlertSettings:
    """Alerts always go to MQTT, and to these as well. ``minutes`` overrides a kind's delay."""

    webhook: str | None = field(default=None, repr=False)
    email_to: tuple[str, ...] = ()
    email_from: str | None = None
    smtp: str | None = None
    smtp_password: str | None = field(default=None, repr=False)
    minutes: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.webhook and _url("--alert-webhook", self.webhook, ("http", "https")).username:
            raise UserError("--alert-webhook takes no user or password; put a token in its path.")
        if bool(self.email_to) != bool(self.smtp):
            raise UserError("--alert-email and --smtp go together. Give both or neither.")
        for address in filter(None, (*self.email_to, self.email_from)):
            if not re.fullmatch(r"[\w.+'-]+@[\w.-]+", address, re.ASCII):
                raise UserError(f"{address!r} is not an e-mail address.")
        if self.smtp:
            url = _url("--smtp", self.smtp, SMTP_PORTS)
            if url.password or bool(url.username) != bool(self.smtp_password):
                raise UserError("Put the user in --smtp, and the password in --smtp-password-file.")
            if url.username and url.scheme == "smtp":
                raise UserError("A mail password needs TLS: use smtps:// or smtp+starttls://.")
            if not (unquote(url.username or "") + (self.smtp_password or "")).isascii():
                raise UserError("The mail user and password may hold only ASCII characters.")
        for kind in self.minutes.keys() - DELAY_MINUTES:
            raise UserError(f"{kind!r} is no kind of alert. {did_you_mean(kind, DELAY_MINUTES)}")

    def delay(self, kind: str) -> float:
        """Seconds for which a condition must hold before its alert starts."""
        return 60 * self.minutes.get(kind, DELAY_MINUTES[kind])


def alert_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options for alerts, and pass them on as ``alerts``."""
    defaults = ", ".join(f"{kind}={minutes}" for kind, minutes in DELAY_MINUTES.items())

    @_option("alert-webhook", "URL", "POST each alert here as JSON.")
    @_option("alert-email", "ADDRESS", "Mail each alert here. Repeatable.", multiple=True)
    @_option("alert-from", "ADDRESS", "The mails' sender.  [default: the first recipient]")
    @_option("smtp", "URL", "The mail server: smtp://, smtp+starttls:// or smtps://USER@HOST:PORT.")
    @_option("smtp-password-file", "FILE", "A file that holds the mail user's password.")
    @_option(
        "alert-after",
        "KIND=MINUTES",
        f"How long a condition must last. Repeatable.  [default: {defaults}]",
        multiple=True,
    )
    @functools.wraps(command)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        password_file = kwargs.pop("smtp_password_file")
        alerts = AlertSettings(
            webhook=kwargs.pop("alert_webhook"),
            email_to=kwargs.pop("alert_email"),
            email_from=kwargs.pop("alert_from"),
            smtp=kwargs.pop("smtp"),
            smtp_password=password_file and read_secret(Path(password_file)),
            minutes=dict(map(_delay, kwargs.pop("alert_after"))),
        )
        return command(*args, alerts=alerts, **kwargs)

    return wrapper


def _option(
    name: str, metavar: str, text: str, multiple: bool = False
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    variable = "PVLEDGER_" + name.upper().replace("-", "_")
    return click.option(
        f"--{name}",
        metavar=metavar,
        help=text,
        multiple=multiple,
        envvar=variable,
        show_envvar=True,
    )


def _delay(text: str) -> tuple[str, float]:
    kind, _, number = text.partition("=")
    try:
        minutes = float(number)
    except ValueError:
        minutes = math.nan
    if not minutes >= 0:
        raise UserError(f"--alert-after {text!r} must be like yellow=120, or clock=inf for never.")
    return kind, minutes


def _url(option: str, text: str, schemes: Collection[str]) -> SplitResult:
    """A checked URL. It may hold a token, so the error does not repeat it."""
    try:
        url = urlsplit(text)
        host = (url.hostname or "").encode("idna")  # which refuses the likes of a..b
        if url.scheme in schemes and host and url.port != 0 and re.fullmatch("[!-~]+", text):
            return url
    except ValueError:
        pass
    raise UserError(f"{option} must be a URL that starts with {':// or '.join(schemes)}://.")
