"""The ``[mqtt]`` table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MqttSettings:
    """The broker and the credentials for it."""

    url: str
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    home_assistant: bool = False
