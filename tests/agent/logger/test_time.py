import ctypes
import time
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvledger.times import from_iso
from pvledger_agent.clock import SystemClock, _Timex
from pvledger_sync.store.dating import date_record
from tests.agent.logger.rig import NOON, Clock, Rig, site_config

STALE = NOON - 3 * 86400 - 40_000


def true_spans(rig):
    ends = [(rig.fixes[-1].true_time(record.uptime), record.seconds) for record in rig.records]
    return [(end - seconds, end) for end, seconds in ends]


def test_records_from_before_the_sync_are_flagged_and_can_be_dated_later():
    rig = Rig(clock=Clock(STALE - STALE % 900, synced=False)).run(2100)
    assert [(r.clock, r.flags, r.no_rating) for r in rig.records] == [
        ("untrusted", ("undated",), "undated")
    ] * 2
    assert (rig.fixes, rig.lights) == ([], ["green"])
    rig.clock.time, rig.clock.synced = NOON + 2100, True
    rig.run(1500)
    (fix,) = rig.fixes
    first = date_record(rig.records[0], fix, rig.config)
    assert (first.end, first.flags, first.rating_w) == (NOON + 900, ("redated",), 5000)
    assert [record.clock for record in rig.records] == ["untrusted"] * 3 + ["synced"] * 2
    assert rig.records[-1].rating_w == 5000


def test_a_sync_that_needs_no_step_leaves_the_interval_whole():
    rig = Rig(clock=Clock(synced=False)).run(400)
    rig.clock.synced = True
    (record,) = rig.run(500).records
    assert (record.clock, record.flags, len(rig.fixes)) == ("synced", (), 1)


@pytest.mark.parametrize("step", [3, -3, 3600, -3600, 86400 * 3650, -86400 * 3650])
def test_a_step_either_way_neither_loses_nor_repeats_energy(step):
    rig = Rig().run(1200)
    rig.clock.time += step
    rig.run(2400).stop()
    assert rig.energy == pytest.approx(3599)
    assert [event.data["seconds"] for event in rig.events("clock_step")] == [step]
    assert [r.rating_w for r in rig.records if "clock_step" in r.flags] == [None, None]
    assert all(end <= start for (_, end), (start, _) in pairwise(true_spans(rig)))
    assert rig.lights == ["green"]


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 25), st.floats(-1e8, 1e8) | st.floats(-3, 3)), max_size=6))
def test_any_series_of_steps_is_survived(steps):
    rig = Rig(site_config(agent={"interval_seconds": 10})).run(0)
    for seconds, step in steps:
        rig.run(seconds).clock.time += step
    rig.run(20).stop()
    elapsed = rig.clock.uptime - 100
    assert rig.energy == pytest.approx(elapsed, abs=3 * len(steps) + 0.01)
    assert all(0 < record.seconds <= 10 and 0 < record.coverage <= 1 for record in rig.records)


def test_records_dated_in_the_future_do_not_hold_up_later_ones():
    rig = Rig(clock=Clock(NOON + 900 * 100_000, synced=False)).run(900)
    rig.stop()
    rig.clock.reboot("boot-2", NOON)
    rig.start()
    assert [record.end for record in rig.run(900).records][1:] == [NOON + 900]


@pytest.mark.parametrize("change", ["2024-03-10T09:00:00Z", "2024-11-03T08:00:00Z"])
def test_daylight_saving_changes_nothing(change):
    start = from_iso(change) - 5400
    rig = Rig(site_config(agent={"sample_seconds": 60}), Clock(start)).run(10800)
    assert [record.end for record in rig.records] == [start + 900 * n for n in range(1, 13)]
    assert (rig.energy, rig.events("clock_step")) == (10800, [])


def test_a_sync_is_remembered_for_the_boot_but_not_past_it():
    rig = Rig().run(10)
    rig.clock.synced = False
    rig.run(890).stop()
    rig.start()
    rig.run(900).stop()
    rig.clock.reboot("boot-2", NOON + 1800, synced=False)
    rig.start()
    assert [record.clock for record in rig.run(900).records] == ["synced", "synced", "untrusted"]
    assert len(rig.fixes) == 1


def test_a_clock_set_by_hand_loses_its_trust_but_the_earlier_fix_still_dates_it():
    rig = Rig().run(900)
    rig.clock.time, rig.clock.synced = STALE, False
    rig.run(2000)
    assert {record.clock for record in rig.records[1:]} == {"untrusted"}
    assert true_spans(rig)[1][0] == NOON + 901


def test_a_hardware_clock_is_trusted_unless_it_has_plainly_failed():
    config = site_config(agent={"hardware_clock": True})
    rig = Rig(config, Clock(synced=False)).run(900)
    assert (rig.records[0].clock, rig.records[0].rating_w) == ("rtc", 5000)
    assert Rig(config, Clock(946_684_800, synced=False)).run(900).records[0].clock == "untrusted"
    rig = Rig(config).run(900)
    rig.clock.reboot("boot-2", NOON - 86400, synced=False)
    rig.start()
    assert rig.run(900).records[-1].clock == "untrusted"


def test_time_for_which_the_process_was_frozen_is_a_gap():
    rig = Rig().run(600)
    rig.clock.advance(2099)
    assert [record.ac_energy_wh for record in rig.run(901).records] == [600, 1, 900]


def test_the_system_clock_reads_the_kernels_time_and_boot():
    before, reading, after = time.time(), SystemClock().read(), time.time()
    assert before <= reading.time <= after
    assert 0 < reading.uptime <= time.clock_gettime(time.CLOCK_BOOTTIME)
    assert SystemClock().boot_id == SystemClock().boot_id


def test_the_kernels_error_bound_is_read_from_the_right_place():
    timex = _Timex()
    state = ctypes.CDLL(None).adjtimex(ctypes.pointer(timex))
    assert state >= 0
    assert 0 <= timex.maxerror <= 16_000_000
    assert timex.maxerror > 0 or state != 5  # an unsynchronised clock always has an error bound


@pytest.mark.parametrize(
    ("state", "maxerror", "synced"),
    [(0, 0, True), (1, 500, True), (5, 9776, True), (5, 16_000_000, False), (-1, 0, False)],
)
def test_the_kernel_is_only_ever_asked(mocker, state, maxerror, synced):
    def adjtimex(request):
        assert bytes(request.contents) == bytes(ctypes.sizeof(_Timex))
        assert ctypes.sizeof(_Timex) >= 208  # struct timex on 64-bit systems
        request.contents.maxerror = maxerror
        return state

    mocker.patch("ctypes.CDLL").return_value.adjtimex = adjtimex
    assert SystemClock().read().synced == synced
