"""``--mqtt`` and the flags that go with it."""

import functools
from collections.abc import Callable
from typing import Any

import click

from pvledger.config import MqttSettings
from pvledger.errors import UserError

Command = Callable[..., Any]

_DETAILS: dict[str, dict[str, Any]] = {
    "username": {"metavar": "NAME", "help": "User name at the broker."},
    "password_file": {"metavar": "FILE", "help": "File that holds the broker's password."},
    "ca_file": {"metavar": "FILE", "help": "Trust this authority instead of the system's."},
    "cert_file": {"metavar": "FILE", "help": "Client certificate, in PEM."},
    "key_file": {"metavar": "FILE", "help": "Key of the client certificate."},
    "version": {
        "type": click.Choice(["auto", "5", "3.1.1"]),
        "help": "MQTT version. The default tries 5, then 3.1.1.",
    },
}


def mqtt_options(required: bool = False) -> Callable[[Command], Command]:
    """Add the options to a command, which receives ``mqtt``: the settings, or None without a URL.

    Each option can be given in the environment, as ``PVLEDGER_MQTT_PASSWORD_FILE`` and so on.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_settings(*args: Any, mqtt: str | None, **kwargs: Any) -> Any:
            details = {name: v for name in _DETAILS if (v := kwargs.pop(f"mqtt_{name}"))}
            try:
                settings = MqttSettings(mqtt, **details) if mqtt else None
            except UserError as error:
                raise UserError(f"--mqtt: {error}") from None
            return command(*args, mqtt=settings, **kwargs)

        decorated: Command = with_settings
        for name, option in reversed(_DETAILS.items()):
            flag, variable = f"--mqtt-{name.replace('_', '-')}", f"PVLEDGER_MQTT_{name.upper()}"
            decorated = click.option(flag, envvar=variable, show_envvar=True, **option)(decorated)
        return click.option(
            "--mqtt",
            metavar="URL",
            required=required,
            envvar="PVLEDGER_MQTT",
            show_envvar=True,
            help="The broker: mqtt://host:1883, or mqtts://host:8883 for TLS.",
        )(decorated)

    return decorate
