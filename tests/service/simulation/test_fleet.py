import numpy as np
import polars as pl
import pytest

from notmf_service.cli.simulate import simulate
from notmf_service.gps.pings import PingOptions, scan_pings
from notmf_service.simulation import City
from notmf_service.simulation.fleet import fleet_pings

HOUR = 480_008
METRES = 111_195 * np.array([np.cos(np.radians(45)), 1])


def plane(frame, prefix=""):
    return (frame[f"{prefix}lon", f"{prefix}lat"].to_numpy() * METRES) @ [1, 1j]


def test_rides_follow_the_streets_at_their_true_speeds():
    city = City(60)
    pings = fleet_pings(city, HOUR, HOUR + 1, vehicles=1, interval_seconds=1, noise_metres=0)
    places, driving = plane(pings), pings["occupied"].to_numpy() == 1
    starts, ends = plane(city.streets(), "start_"), plane(city.streets(), "end_")
    along = (places[:, None] - starts) / (ends - starts)
    is_on = (abs(along.imag) < 0.005) & (along.real > 0.02) & (along.real < 0.98)
    steps, segments = np.nonzero(is_on[:-1] & is_on[1:] & (np.diff(along.real, axis=0) > 0))

    truth = City(60, missing=0).matrix(HOUR, HOUR + 1)[segments, 0]
    assert len(steps) > 0.7 * driving.sum() > 500
    assert 3.6 * abs(np.diff(places))[steps] == pytest.approx(truth, abs=1)
    waiting = ~driving[:-1] & ~driving[1:]
    assert waiting.sum() > 500
    assert not np.diff(places)[waiting].any()


def test_a_seed_gives_the_same_rides_whatever_the_noise():
    def pings(**options):
        return fleet_pings(City(60), HOUR, HOUR + 2, vehicles=3, **options)

    errors = plane(pings(noise_metres=8)) - plane(pings(noise_metres=0))
    assert (errors.real.std(), errors.imag.std()) == pytest.approx((8, 8), rel=0.1)
    assert not pings().equals(pings(seed=1))


@pytest.mark.parametrize("segments", [1, 2, 61])
def test_simulate_writes_pings_over_the_hours_of_its_readings(tmp_path, segments):
    simulate(tmp_path, timezone="Asia/Kolkata", segments=segments, days=1, vehicles=20)

    (batch,) = scan_pings([tmp_path / "pings.csv"], PingOptions(), timezone="UTC")
    hours = pl.read_csv(tmp_path / "readings.csv", try_parse_dates=True)["timestamp"].dt.epoch("ms")
    assert (batch.pings["vehicle"].n_unique(), batch.dropped) == (20, {})
    assert batch.pings["time"].min() <= hours.min() + 3_600_000
    assert batch.pings["time"].max() >= hours.max()
    assert batch.pings["time"].min() % 3_600_000 // 60_000 == 30
