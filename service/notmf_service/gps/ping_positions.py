"""Cells as longitudes and latitudes in degrees."""

import re
from dataclasses import replace

import polars as pl

from notmf_service.readings.names import key
from notmf_service.readings.numbers import read_numbers
from notmf_service.readings.survey import Survey
from notmf_service.readings.table import Column, option

_NUMBER = r"([-+]?[\d.]+(?:e[-+]?\d+)?)"
_WKT = rf"(?:srid=4326;)?point\s*z?m?\s*\(\s*{_NUMBER}\s+{_NUMBER}[^()]*\)"
_GEOJSON = rf"""(?:\{{.*coordinates["']\s*:\s*)?\[\s*{_NUMBER}\s*,\s*{_NUMBER}[^\[\]]*\].*"""
_NOT_DEGREES = (
    "which is not in degrees. If the columns hold degrees times a million or ten million, end "
    "their names in _e6 or _e7. Convert any other system to WGS 84 (EPSG:4326)."
)


def read_positions(lon: Column, lat: Column, survey: Survey) -> tuple[pl.Series, pl.Series]:
    """Longitudes and latitudes, null where a cell is empty. One column for both holds points."""
    if lon.name == lat.name:
        return _points(lon)
    return _degrees(lon, survey), _degrees(lat, survey)


def refuse_other_systems(lon: Column, lat: Column, lons: pl.Series, lats: pl.Series) -> None:
    """A few positions off the globe are glitches. If most are, the columns mean something else."""
    is_off = (lons.abs() > 180) | (lats.abs() > 90)
    if 2 * is_off.sum() <= ((lons != 0) | (lats != 0)).sum():
        return
    is_swapped = is_off & (lons.abs() <= 90) & (lats.abs() <= 180)
    if 2 * is_swapped.sum() > is_off.sum():
        remedy = (
            "Write each point with its longitude first."
            if lon.name == lat.name
            else f"If the columns are swapped, give {lon.name!r} as {option('lat_column')} "
            f"and {lat.name!r} as {option('lon_column')}."
        )
        lat.refuse_any(is_swapped, f"but a latitude lies between -90 and 90. {remedy}")
    lon.refuse_any(lons.abs() > 180, _NOT_DEGREES)
    lat.refuse_any(is_off, _NOT_DEGREES)


def _degrees(column: Column, survey: Survey) -> pl.Series:
    complaint = "which is not a coordinate. Write it in decimal degrees, like -122.4194."
    numbers = read_numbers(column, survey, complaint=complaint).fill_nan(None)
    scaled = re.search("e([567])$", key(column.name))
    return numbers / 10 ** int(scaled[1]) if scaled else numbers


def _points(column: Column) -> tuple[pl.Series, pl.Series]:
    complaint = (
        "which is not a point in WKT or GeoJSON, like POINT (-122.42 37.77). Correct it, or name "
        f"two columns with {option('lat_column')} and {option('lon_column')}."
    )
    text = column.text(also=(list,), complaint=complaint).str.strip_chars().replace("", None)
    parts = text.str.extract_groups(f"(?is)^(?:{_WKT}|{_GEOJSON})$").struct.unnest()
    lons, lats = parts.select(
        lon=pl.coalesce("1", "3").cast(pl.Float64, strict=False),
        lat=pl.coalesce("2", "4").cast(pl.Float64, strict=False),
    )
    is_unread = text.is_not_null() & (lons.is_null() | lats.is_null())
    replace(column, cells=text).reject(is_unread, complaint)
    return lons, lats
