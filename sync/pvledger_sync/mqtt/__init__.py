"""The one way to a broker: credentials, TLS, both MQTT versions, and reconnecting for ever."""

from pvledger_sync.mqtt.connection import Connection
from pvledger_sync.mqtt.credentials import read_secret
from pvledger_sync.mqtt.options import mqtt_options

#: The hub's user name at the broker. No site can have it as its id.
HUB_USERNAME = "_hub"

__all__ = ["HUB_USERNAME", "Connection", "mqtt_options", "read_secret"]
