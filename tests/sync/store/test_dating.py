from datetime import datetime
from itertools import permutations

import pytest

from pvledger.config import Outage
from pvledger.record import ClockFix, Event
from tests.support.entries import DAY, NOON, Logger, record, site_config

STALE = NOON - 40.5 * DAY  # the clock of a Pi that was off for weeks: it says midnight
FIX = ClockFix("b1", uptime=30_000.0, time=NOON + 29_000)


def untrusted(uptime=1000.0, **fields):
    keys = {"clock": "untrusted", "flags": ("undated",), "no_rating": "undated", **fields}
    return record(STALE + uptime, uptime=uptime, **keys)


def stored(store, site="serf"):
    return [row.record for row in store.records(site, "west")]


def test_a_fix_dates_and_screens_its_boot_in_whichever_order_they_arrive(store):
    event = Event(STALE, "start", "Started", boot_id="b1", uptime=100.0, clock="untrusted")
    for number, order in enumerate(permutations(range(4))):
        site = f"site{number}"
        items = site_config(site), untrusted(), untrusted(1000 + 4 * 3600), event, FIX
        config, noon, late, started, fix = Logger().entries(*items)
        for place in order:
            store.project(site, [[config], [noon, late], [started], [fix]][place])
        first, second = stored(store, site)
        assert (first.end, first.flags, first.no_rating) == (NOON, ("redated",), None)
        assert first.rating_w == pytest.approx(4000 / 0.9 / 0.9)
        assert (second.end, second.no_rating) == (NOON + 4 * 3600, "incidence")
        (dated,) = store.events(site, start=NOON - 900, end=NOON - 900)
        assert (dated.time, dated.data) == (NOON - 900, {"logged_time": STALE})
        (info,) = store.arrays(site)
        assert (info.records, info.first, info.last) == (2, NOON, second.end)


def test_records_of_a_boot_with_no_fix_are_flagged_and_kept_from_analyses(store):
    other_boot = untrusted(boot_id="b0", flags=(), rating_w=4900.0, no_rating=None)
    store.project("serf", Logger().entries(site_config(), other_boot, untrusted(), FIX))
    never, _ = stored(store)
    assert (never.end, never.flags, never.rating_w) == (other_boot.end, ("undated",), None)
    columns = store.columns("serf", "west")
    assert (list(columns.end), columns.undated) == ([NOON], 1)
    assert store.arrays()[0].first == NOON


def test_a_fix_reaches_an_earlier_identity_of_its_boot_but_no_other_site(store):
    store.project("serf", Logger("before").entries(site_config(), untrusted()))
    store.project("roof", Logger("roof").entries(site_config("roof"), untrusted()))
    store.project("serf", Logger("after").entries(FIX))
    assert [stored(store, site)[0].flags for site in ("serf", "roof")] == [
        ("redated",),
        ("undated",),
    ]


@pytest.mark.parametrize("step", [1, -1])
def test_the_latest_fix_of_a_boot_wins(store, step):
    wrong = ClockFix("b1", 20_000.0, NOON + 400 * DAY)
    for entry in Logger().entries(site_config(), wrong, untrusted(), FIX)[::step]:
        store.project("serf", [entry])
    assert [item.end for item in stored(store)] == [NOON]
    assert store.arrays()[0].last == NOON


@pytest.mark.parametrize(
    ("clock", "error", "moved"), [("rtc", 3600, True), ("rtc", 1, False), ("synced", 3600, False)]
)
def test_a_fix_overrules_only_a_hardware_clock_that_was_wrong(store, clock, error, moved):
    logged = record(NOON + error, uptime=1000.0, clock=clock)
    for entry in Logger().entries(site_config(), logged, FIX):
        store.project("serf", [entry])
    (found,) = stored(store)
    assert (found.end, found.flags) == ((NOON, ("redated",)) if moved else (logged.end, ()))


def test_a_scheduled_outage_follows_the_true_time(store):
    outage = Outage(datetime(2024, 6, 1, 12), datetime(2024, 6, 1, 13))
    inside = untrusted(pi_percent=50.0)
    after = untrusted(1900.0, flags=("scheduled_outage", "undated"))
    store.project("serf", Logger().entries(site_config(outage=(outage,)), inside, after, FIX))
    first, second = stored(store)
    assert (first.no_rating, first.pi_percent) == ("scheduled_outage", None)
    assert (second.flags, second.no_rating) == (("redated",), None)


def test_a_fix_makes_cached_results_stale(store):
    logger = Logger()
    store.project("serf", logger.entries(site_config(), untrusted()))
    store.save_result("serf", "west", "rate", {}, store.arrays()[0].revision)
    store.project("serf", logger.entries(FIX))
    assert store.result("serf", "west", "rate").stale
