"""Formats that are not read, named by their first bytes, with a way to one that is."""

import re
from collections.abc import Sequence

from notmf_service.errors import InvalidInputError

_WITH_PANDAS = "Load it with pandas.{}, and save it with to_parquet."
_EXPORT, _UNPACK = "Export its table as CSV or Parquet.", "Unpack it first, or use gzip or zip."
_WITH_GDAL = "Convert it with `ogr2ogr -f GeoJSON -t_srs EPSG:4326`."
_TO_XLSX = "Save it as .xlsx or CSV."
MAP_MATCHING = "Turn them into speeds by map-matching: `notmf match FILE --network NAME`."
OSM_PBF = rb"(?s).{4}\n\tOSMHeader"
OSM_XML = rb"(?s)(\xef\xbb\xbf)?\s*(<[?!].*)?<osm[\s>]"
_AS_A_MAP = "Load it with `notmf ingest --network NAME --segments FILE`, which sends its roads."
_BY_START = {
    OSM_PBF: ("an OpenStreetMap extract", _AS_A_MAP),
    OSM_XML: ("OpenStreetMap XML", _AS_A_MAP),
    rb"\x89HDF": ("HDF5", _WITH_PANDAS.format("read_hdf or h5py")),
    rb"CDF[\x01\x02\x05]": ("NetCDF", "Load it with xarray, and save its frame as Parquet."),
    rb"\x80[\x02-\x05]": ("a Python pickle", _WITH_PANDAS.format("read_pickle if you trust it")),
    rb"SQLite format 3": ("an SQLite database or a GeoPackage", _EXPORT),
    rb"MATLAB \d": ("a MATLAB file", "Load it with scipy.io.loadmat, and save the matrix as .npz."),
    rb"Obj\x01": ("Avro", _EXPORT),
    rb"ORC[\x00-\x1f]": ("ORC", _EXPORT),
    rb"RD[XA]\d\n|X\n\x00\x00": ("R data", _EXPORT),
    rb"\xd0\xcf\x11\xe0": ("an .xls or a locked workbook", _TO_XLSX),
    rb"\x00\x00\x27\x0a": ("a shapefile", _WITH_GDAL),
    rb"%PDF-": ("a PDF", "Ask its publisher for the table as CSV."),
    rb"7z\xbc\xaf": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"BZh\d1AY": ("packed with bzip2", f"{_UNPACK} Is it an OpenStreetMap extract? {_AS_A_MAP}"),
    rb"\xfd7zXZ": ("packed with xz", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("packed with Zstandard", _UNPACK),
    rb"(?s).{257}ustar[ \x00]": ("a tar archive", _UNPACK),
    rb"(?i)\s*<(!doctype html|html)": ("a web page", "Check the address, and any key it wants."),
    rb"(?s)\s*(<\?xml.*)?<gpx[\s>]": ("a GPX track of GPS positions", MAP_MATCHING),
    rb"(?s)\s*(<\?xml.*)?<kml[\s>]": ("KML", _WITH_GDAL),
}
_BY_MEMBER = {
    "content.xml": ("an OpenDocument file", _TO_XLSX),
    "xl/workbook.bin": ("an .xlsb workbook", _TO_XLSX),
    ".shp": ("a shapefile", _WITH_GDAL),
}


def refuse_by_start(start: bytes) -> None:
    for pattern, (kind, remedy) in _BY_START.items():
        if re.match(pattern, start):
            raise InvalidInputError(f"This is {kind}, which is not read. {remedy}")


def refuse_by_members(names: Sequence[str]) -> None:
    for ending, (kind, remedy) in _BY_MEMBER.items():
        if len(names) > 1 and any(name.endswith(ending) for name in names):
            raise InvalidInputError(f"This is {kind}, which is not read. {remedy}")


def refuse_other_binary(text: bytes) -> None:
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", text[:200])) > 2:
        raise InvalidInputError(
            "This is binary, in no format that is read: Protocol Buffers, perhaps. "
            "Send CSV, JSON, XML, Parquet or Arrow."
        )
