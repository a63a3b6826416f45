"""The hub's queue between the broker and the store: bounded for each site, and free of retries."""

import contextlib
import itertools
import threading
from collections import Counter, OrderedDict
from collections.abc import Hashable
from typing import NamedTuple

from pvledger_sync import wire
from pvledger_sync.topics import Malformed

#: The most that may wait, in bytes: from one site, and from all.
SITE_BYTES = 8 << 20
TOTAL_BYTES = 256 << 20
#: One transaction takes this many messages, or fewer if they come to this many bytes.
GROUP_MESSAGES = 200
GROUP_BYTES = 512 << 10

_OVERHEAD_BYTES = 1024


class Message(NamedTuple):
    """A message from the broker. ``received`` is the hub's Unix time."""

    site: str
    leaf: str
    payload: bytes
    retained: bool
    received: float


class Inbox:
    """First in, first out. A message that repeats or updates a waiting one takes over its place.

    So an overloaded hub is not buried by the retries that its own slowness causes. Whatever is
    dropped here goes unacknowledged, and its logger sends it again.
    """

    def __init__(self) -> None:
        self.dropped = 0
        self._messages: OrderedDict[Hashable, Message] = OrderedDict()
        self._site_bytes: Counter[str] = Counter()
        self._bytes = 0
        self._serial = itertools.count()
        self._changed = threading.Condition()

    def __len__(self) -> int:
        return len(self._messages)

    def put(self, message: Message) -> None:
        """Queue a message, without ever waiting for room."""
        if len(message.payload) > wire.MAX_BATCH_BYTES:  # enough is kept for it to be refused
            message = message._replace(payload=message.payload[: wire.MAX_BATCH_BYTES + 1])
        key = self._key(message)
        with self._changed:
            if self._site_bytes[message.site] > SITE_BYTES or self._bytes > TOTAL_BYTES:
                self.dropped += 1
                return
            waiting = self._messages.get(key)
            if waiting and message.leaf == "entries" and message.received - waiting.received < 1:
                key = next(self._serial)  # too soon for a retry, so it is judged on its own
            elif waiting:
                self._account(waiting, -1)
            self._messages[key] = message
            self._account(message, 1)
            self._changed.notify()

    def take(self, seconds: float) -> list[Message]:
        """The next group of messages; none if that many seconds pass without any."""
        group: list[Message] = []
        size = 0
        with self._changed:
            self._changed.wait_for(self.__len__, seconds)
            while self._messages and len(group) < GROUP_MESSAGES and size < GROUP_BYTES:
                _, message = self._messages.popitem(last=False)
                self._account(message, -1)
                group.append(message)
                size += len(message.payload)
        return group

    def _key(self, message: Message) -> Hashable:
        if message.leaf != "entries":
            return message.site, message.leaf
        with contextlib.suppress(Malformed):
            return message.site, wire.batch_key(message.payload)
        return next(self._serial)

    def _account(self, message: Message, sign: int) -> None:
        size = sign * (len(message.payload) + _OVERHEAD_BYTES)
        self._bytes += size
        self._site_bytes[message.site] += size
        if not self._site_bytes[message.site]:
            del self._site_bytes[message.site]
