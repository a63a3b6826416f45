from pvledger_sync import inbox, wire
from pvledger_sync.inbox import Inbox, Message


def probe(site, token, received):
    batch = wire.Batch(site, "0" * 16, token, wire.ORIGIN)
    return Message(site, "entries", wire.encode_batch(batch), False, received)


def test_a_retry_takes_the_place_of_the_batch_that_still_waits():
    queue, messages = Inbox(), [probe("a", "1", 0), probe("b", "1", 1), probe("a", "2", 5)]
    for message in messages:
        queue.put(message)
    assert queue.take(0) == [messages[2], messages[1]]
    assert queue.take(0) == []


def test_a_site_that_floods_the_hub_crowds_out_only_itself():
    queue = Inbox()
    for _ in range(50):
        queue.put(Message("noisy", "entries", bytes(3 << 20), False, 0))
    queue.put(probe("quiet", "1", 0))
    taken = [message for _ in range(50) for message in queue.take(0)]
    assert taken[-1].site == "quiet"
    assert sum(len(message.payload) for message in taken) < inbox.SITE_BYTES + (3 << 20)
    assert queue.dropped == 51 - len(taken)
