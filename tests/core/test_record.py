import json

from pvledger.record import ClockFix, Event, Record, Stats


def through_json(item, **more):
    return type(item).from_body(json.loads(json.dumps(item.to_body() | more)))


def test_bodies_survive_json_and_keys_from_a_later_release():
    record = Record(
        "west",
        1_700_000_100,
        900,
        {"poa_global": Stats(900.5, 880, 910, 4.2, 900)},
        pi_factors={"ia": 0.9},
        flags=("clipped",),
    )
    for item in (record, Event(5.0, "light", "Red", "west", {"old": "green"}), ClockFix("b", 1, 2)):
        assert through_json(item, later=1) == item


def test_one_true_time_dates_the_whole_boot():
    assert ClockFix("boot", uptime=5000, time=1_700_000_000).true_time(1400) == 1_699_996_400
