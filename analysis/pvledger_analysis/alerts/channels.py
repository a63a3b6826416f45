"""The ways in which an alert travels. Each raises OSError if the message did not get through."""

import json
import smtplib
import ssl
import urllib.request
from collections.abc import Callable
from email.message import EmailMessage
from email.utils import formatdate, make_msgid
from functools import partial
from http.client import HTTPException
from typing import Any
from urllib.parse import unquote, urlsplit

from pvledger.output import printable
from pvledger_analysis.alerts.alert import Message
from pvledger_analysis.alerts.settings import SMTP_PORTS, AlertSettings
from pvledger_sync.topics import topic

Publish = Callable[[str, bytes, bool], object]
Channel = Callable[[Message], None]

TIMEOUT_SECONDS = 10


def channels(settings: AlertSettings, publish: Publish) -> dict[str, Channel]:
    """The channels that the settings ask for, by name. MQTT is always one."""
    chosen: dict[str, Channel] = {"mqtt": partial(_publish, publish)}
    if settings.webhook:
        chosen["webhook"] = partial(_post, settings.webhook)
    if settings.email_to:
        chosen["email"] = partial(_mail, settings)
    return chosen


def _publish(publish: Publish, message: Message) -> None:
    if publish(topic(message["site"], "alerts"), json.dumps(message).encode(), False) is False:
        raise OSError("the broker is not connected")


class _NoRedirect(urllib.request.HTTPRedirectHandler):
    """A redirect would turn the POST into a GET, and lose the message without an error."""

    def redirect_request(self, *args: Any, **kwargs: Any) -> None:
        return None


def _post(url: str, message: Message) -> None:
    # Chat services read <...> in "text" as a mention or a link.
    text = message["text"].replace("<", "‹").replace(">", "›")
    body = json.dumps(message | {"text": text}).encode()
    request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
    try:
        urllib.request.build_opener(_NoRedirect).open(request, timeout=TIMEOUT_SECONDS).close()
    except HTTPException as error:
        raise OSError(f"the answer was not HTTP ({type(error).__name__})") from None


def _mail(settings: AlertSettings, message: Message) -> None:
    sender = settings.email_from or settings.email_to[0]
    mail = EmailMessage()
    mail["From"] = sender
    mail["To"] = ", ".join(settings.email_to)
    # "=?" would start an encoded word, which can smuggle a line break into the header.
    mail["Subject"] = "[pvledger] " + printable(message["text"]).replace("=?", "= ?")[:200]
    mail["Date"] = formatdate(usegmt=True)
    mail["Message-ID"] = make_msgid(domain=sender.rpartition("@")[2])
    facts = (f"{key}: {message[key]}" for key in ("state", "cause", "since", "time", "id"))
    mail.set_content("\n".join((message["text"], "", *facts)), cte="quoted-printable")

    url = urlsplit(settings.smtp or "")
    tls = ssl.create_default_context()
    connect = partial(smtplib.SMTP_SSL, context=tls) if url.scheme == "smtps" else smtplib.SMTP
    port = url.port or SMTP_PORTS[url.scheme]
    with connect(url.hostname or "", port, "localhost", timeout=TIMEOUT_SECONDS) as server:
        if url.scheme == "smtp+starttls":
            server.starttls(context=tls)
        if url.username:
            server.login(unquote(url.username), settings.smtp_password or "")
        server.send_message(mail)
