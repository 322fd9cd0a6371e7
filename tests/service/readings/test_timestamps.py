import pytest

from notmf_service.errors import InvalidInputError
from notmf_service.readings import read_readings


def utc_times(*rows):
    source = "segment_id,timestamp,speed\n" + "".join(f"{row},1\n" for row in rows)
    readings = read_readings(source.encode(), timezone="Europe/Berlin").readings
    return [instant.time().isoformat() for instant in readings["timestamp"]]


def test_spellings_may_be_mixed_in_a_batch():
    stamps = [
        "2019-03-05T08:00:00Z",
        "2019-03-05 09:00",
        "2019-03-05t03:00:00.000000000-05:00",
        "2019-03-05 13:30:00 +0530",
        "20190305T080000Z",
    ]
    assert utc_times(*(f"a,{stamp}" for stamp in stamps)) == ["08:00:00"] * len(stamps)


@pytest.mark.parametrize(
    "stamp",
    ["1899-12-31T00:00Z", "2201-01-01", "2019-02-30", "2019-03-05+01:00", "3/5/2019", "1551772800"],
)
def test_what_is_not_a_plausible_iso_timestamp_is_refused(stamp):
    with pytest.raises(InvalidInputError, match=r"Row 2: 'timestamp' is .* ISO 8601"):
        utc_times("a,2019-03-05", f"a,{stamp}")


def test_a_repeated_local_time_is_the_earlier_instant_then_the_later_for_each_segment():
    times = utc_times("a,2023-10-29 02:30", "b,2023-10-29 02:30", "a,2023-10-29T02:30:00")
    assert times == ["00:30:00", "00:30:00", "01:30:00"]


def test_a_skipped_local_time_moves_forward_without_replacing_a_real_reading():
    assert utc_times("a,2023-03-26 02:30", "a,2023-03-26 03:30") == ["01:30:00.001000", "01:30:00"]
