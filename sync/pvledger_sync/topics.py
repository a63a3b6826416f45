"""The MQTT topics, ``pvledger/v1/SITE/LEAF``, and the plain JSON that most of them carry."""

import json
import math
from collections.abc import Mapping
from typing import Any

from pvledger.errors import UserError
from pvledger.schema import check_id

VERSION = 1
ROOT = f"pvledger/v{VERSION}"

#: The longest JSON message that is read, in bytes.
MAX_JSON_BYTES = 1 << 20
#: The deepest nesting of lists and objects that is read.
MAX_DEPTH = 16


class Malformed(ValueError):
    """A message or an entry that cannot be read. The text says why."""


def topic(site: str, leaf: str) -> str:
    """A site's topic; with ``+`` as the site, the filter for every site's."""
    return f"{ROOT}/{site}/{leaf}"


def split(name: str) -> tuple[str, str] | None:
    """The site and the leaf of one of our topics, or None for any other topic."""
    site, _, leaf = name.removeprefix(f"{ROOT}/").partition("/")
    try:
        return (check_id(site), leaf) if name == topic(site, leaf) else None
    except UserError:
        return None


def dumps(value: Any) -> str:
    """Compact JSON in ASCII, on one line. NaN and infinity become null."""
    try:
        return json.dumps(value, separators=(",", ":"), allow_nan=False)
    except ValueError:
        return dumps(json.loads(json.dumps(value), parse_constant=lambda _: None))


def encode(fields: Mapping[str, Any]) -> bytes:
    """A JSON message, with the protocol's version."""
    return dumps({"v": VERSION, **fields}).encode()


def decode(payload: bytes) -> dict[str, Any]:
    """A JSON message of this version. Anything else raises :class:`Malformed`."""
    if len(payload) > MAX_JSON_BYTES:
        raise Malformed(f"it is over the limit of {MAX_JSON_BYTES:,} bytes")
    message = parse_object(payload)
    if not _is_tame(message, MAX_DEPTH):
        raise Malformed("it is nested too deeply, or holds a number out of range")
    version = message.get("v")
    if type(version) is not int or version < VERSION:
        raise Malformed("it has no protocol version")
    if version > VERSION:
        raise Malformed("it is in a later version of the protocol: upgrade pvledger here")
    return message


def parse_object(text: str | bytes) -> dict[str, Any]:
    """A JSON object. Anything else raises :class:`Malformed`."""
    try:
        value = _DECODER.decode(text if isinstance(text, str) else text.decode())
    except (ValueError, RecursionError):
        raise Malformed("it is not JSON") from None
    if not isinstance(value, dict):
        raise Malformed("it is not a JSON object")
    return value


def status_payload(online: bool) -> bytes:
    """The message on ``status``."""
    return encode({"status": "online" if online else "offline"})


def is_online(payload: bytes) -> bool:
    """Whether a message on ``status`` says that the logger is connected."""
    try:
        return decode(payload).get("status") == "online"
    except Malformed:
        return False


def _is_tame(value: Any, depth: int) -> bool:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return depth > 0 and all(_is_tame(item, depth - 1) for item in items)
    if isinstance(value, int):
        return abs(value) < 1 << 63
    return not isinstance(value, float) or math.isfinite(value)


def _refuse(constant: str) -> None:
    raise ValueError(f"{constant} is not JSON")


_DECODER = json.JSONDecoder(parse_constant=_refuse)
