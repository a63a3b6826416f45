"""The text protocols, as bytes in and values out."""

import json
from contextlib import suppress
from functools import reduce
from itertools import pairwise
from operator import xor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvledger_agent.devices import onewire, sdi12
from pvledger_agent.devices.errors import AnswerError
from pvledger_agent.devices.lines import MAX_LINE
from pvledger_agent.devices.nmea import NmeaParser
from pvledger_agent.devices.vedirect import MAX_FRAME, VeDirectParser

CUTS = st.lists(st.integers(0, 600), max_size=8)
NOISE = st.binary(max_size=80)
FRAMES = st.dictionaries(
    st.sampled_from(["V", "I", "VPV", "PPV", "CS", "SER#", "H19"]),
    st.integers(-99999, 99999).map(str),
    min_size=1,
)


def in_pieces(parser, data, cuts):
    edges = [0, *sorted(cuts), len(data) + 600]
    return [frame for start, end in pairwise(edges) for frame in parser.feed(data[start:end])]


def ve_frame(fields):
    text = "".join(f"\r\n{label}\t{value}" for label, value in fields.items()) + "\r\nChecksum\t"
    return text.encode() + bytes([-sum(text.encode()) % 256])


def mwv(body):
    return b"$%b*%02X\r\n" % (body.encode(), reduce(xor, body.encode()))


def test_the_bluesolar_capture_decodes(reference_data):
    data = json.loads((reference_data / "devices/victron-bluesolar-vedirect.json").read_text())
    stream = bytes.fromhex(data["stream_hex"])
    assert VeDirectParser().feed(stream) == data["expected"]["frames"]
    assert in_pieces(VeDirectParser(), stream, range(len(stream))) == data["expected"]["frames"]


def test_a_vedirect_checksum_may_be_any_byte():
    frames = [{"V": "1" * (n % 17), "I": f"{n * 7919}"} for n in range(1500)]
    stream = [ve_frame(frame) for frame in frames]
    assert {ord(":"), ord("\n"), ord("\r"), ord("\t")} <= {frame[-1] for frame in stream}
    assert VeDirectParser().feed(b"".join(stream)) == frames


@given(st.lists(FRAMES, max_size=4), CUTS)
def test_vedirect_frames_survive_any_splitting(frames, cuts):
    assert in_pieces(VeDirectParser(), b"".join(map(ve_frame, frames)), cuts) == frames


@given(FRAMES, st.data(), CUTS)
def test_a_hex_message_may_interrupt_a_frame_anywhere(frame, data, cuts):
    sent = ve_frame(frame)
    at = data.draw(st.integers(0, len(sent) - 2))
    assert in_pieces(VeDirectParser(), sent[:at] + b":A0102000543\n" + sent[at:], cuts) == [frame]


@given(FRAMES, FRAMES, NOISE, st.integers(0, 80), CUTS)
def test_vedirect_resynchronises_within_a_frame(lost, kept, noise, cut, cuts):
    stream = ve_frame(lost)[:cut] + noise + ve_frame(lost) + ve_frame(kept)
    assert in_pieces(VeDirectParser(), stream, cuts)[-1] == kept


@given(FRAMES, st.data())
def test_a_changed_byte_never_gives_a_changed_vedirect_value(frame, data):
    sent = bytearray(ve_frame(frame))
    sent[data.draw(st.integers(0, len(sent) - 1))] ^= data.draw(st.integers(1, 255))
    assert all(got.items() <= frame.items() for got in VeDirectParser().feed(bytes(sent)))


@given(st.binary(min_size=1, max_size=40))
def test_buffers_are_capped_and_parsers_recover(noise):
    vedirect, nmea = VeDirectParser(), NmeaParser()
    for parser in (vedirect, nmea) * 3:
        parser.feed(noise * 500)
    assert len(vedirect.unfinished) <= MAX_FRAME
    assert len(nmea.lines.unfinished) <= MAX_LINE
    assert vedirect.feed(2 * ve_frame({"V": "1"}))[-1] == {"V": "1"}
    assert nmea.feed(mwv("WIMWV,1,R,2,M,A")) == [{"speed": 2, "angle": 1}]


@pytest.mark.parametrize(
    ("sentence", "speed", "angle"),
    [
        (b"$WIMWV,041.1,R,01.0,N,A*16\r\n", 0.514444, 41.1),
        (b"$IIMWV,271.0,R,000.2,N,A*3B\r\n", 0.102889, 271),
        (mwv("WIMWV,10,T,36,K,A"), 10, 10),
        (mwv("WIMWV,10,R,10,S,A"), 4.4704, 10),
        (mwv("WIMWV,,R,0.03,M,A"), 0.03, None),
        (mwv("WIMWV,10,R,9.9,M,V"), None, None),
        (mwv("WIMWV,,,,,V"), None, None),
    ],
)
def test_wind_sentences(sentence, speed, angle):
    (fields,) = NmeaParser().feed(mwv("WIXDR,C,21.5,C,0") + sentence)
    assert fields == pytest.approx({"speed": speed, "angle": angle}, abs=1e-6)


@given(st.lists(st.tuples(NOISE, st.integers(0, 7500)), max_size=5), CUTS)
def test_every_wind_sentence_is_found_among_noise(parts, cuts):
    stream = b"".join(noise + mwv(f"WIMWV,1,R,{n / 100},M,A") for noise, n in parts)
    speeds = [fields["speed"] for fields in in_pieces(NmeaParser(), stream, cuts)]
    assert speeds == [n / 100 for _, n in parts]


@given(st.integers(0, 25), st.integers(1, 255))
def test_a_changed_byte_never_gives_a_changed_wind(at, change):
    sent = bytearray(mwv("WIMWV,041.1,R,01.5,M,A"))
    sent[at] ^= change
    assert NmeaParser().feed(bytes(sent)) in ([], [{"speed": 1.5, "angle": 41.1}])


@pytest.mark.parametrize(
    ("reply", "values"),
    [(b"0+3.14OqZ", [3.14]), (b"0+3.14+2.718+1.414Ipz", [3.14, 2.718, 1.414]), (b"0AP@", [])],
)
def test_the_sdi12_crc_vectors(reply, values):
    assert sdi12.parse_values(reply, with_crc=True) == values


@given(st.lists(st.integers(-99999, 99999), max_size=6), st.data())
def test_sdi12_values_come_back_unless_a_byte_changes(numbers, data):
    body = b"0" + b"".join(b"%+.2f" % (number / 100) for number in numbers)
    reply = bytearray(body + sdi12.crc(body))
    assert sdi12.parse_values(bytes(reply), with_crc=True) == [number / 100 for number in numbers]
    reply[data.draw(st.integers(0, len(reply) - 1))] ^= data.draw(st.integers(1, 255))
    assert sdi12.parse_values(bytes(reply), with_crc=True) is None


@pytest.mark.parametrize("reply", [b"03.14", b"0+3.1.4", b"0+", b"0+1e5", b"0+nan", b"0+1 +2"])
def test_malformed_sdi12_values_are_refused_even_without_a_crc(reply):
    assert sdi12.parse_values(reply, with_crc=False) is None


def report(millidegrees, byte6=0x10, verdict="YES"):
    raw = (millidegrees * 16 // 1000).to_bytes(2, "little", signed=True)
    pad = (raw + bytes([0x4B, 0x46, 0x7F, 0xFF, byte6, 0x10, 0x1C])).hex(" ")
    return f"{pad} : crc=1c {verdict}\n{pad} t={millidegrees}\n".encode()


@pytest.mark.parametrize(
    ("value", "byte6", "previous", "powering_on"),
    [
        (-10125, 0x02, None, False),
        (85000, 0x0C, None, True),
        (85000, 0x10, None, False),
        (25000, 0x0C, 52000, True),
        (25000, 0x0C, 24900, False),
    ],
)
def test_a_thermometers_power_on_value_is_told_from_a_real_one(value, byte6, previous, powering_on):
    assert onewire.parse_report(report(value, byte6), previous) == (value, powering_on)


@pytest.mark.parametrize(
    "text",
    [report(23125, verdict="NO"), b"", b"00 " * 9 + b": crc=00 YES\n" + b"00 " * 9 + b"t=0\n"],
)
def test_a_damaged_thermometer_report_is_no_reading(text):
    with pytest.raises(AnswerError, match="wiring"):
        onewire.parse_report(text)


@given(st.integers(0, 80), NOISE)
def test_a_thermometer_report_with_noise_is_right_or_refused(at, noise):
    text = report(23125)
    with suppress(AnswerError):
        assert onewire.parse_report(text[:at] + b"\xff" + noise + text[at:])[0] == 23125
