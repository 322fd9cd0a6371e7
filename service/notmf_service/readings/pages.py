"""Replies of CKAN, ArcGIS and Socrata that hold only one page of a query's rows."""

import csv
import io
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import parse_qsl, quote, unquote_plus, urlsplit

import orjson

_SOCRATA_ROWS = 1000  # unless `$limit` says otherwise
_SOCRATA_PATH = re.compile(r"/(resource|api/id)/\w{4}-\w{4}(\.\w+)?$")
# Socrata writes every number as text, which tells its rows from most others.
_ROW_OF_TEXT = re.compile(rb'\s*\[\s*\{(\s*"[^"]*"\s*:\s*"[^"]*"\s*,?){3,}\}')


@dataclass(frozen=True)
class NextPage:
    warning: str
    """For whoever has only the reply that came before it."""
    address: str | None
    """The reply's own address with a later offset, if that address is known.

    A link in the reply is never used, so credentials cannot be led to another host.
    """


def next_page(reply: bytes, address: str | None = None) -> NextPage | None:
    """None if the reply is whole, or is the last page. `address` is where it came from."""
    asked = _parameters(address)
    with suppress(ValueError, TypeError, LookupError, AttributeError):
        if found := _ckan(reply, asked) or _arcgis(reply, asked) or _socrata(reply, address):
            sign, parameter, offset = found
            warning = (
                f"{sign} Download the other pages too, or give the address to `notmf feed`, "
                "which follows them."
            )
            return NextPage(warning, address and _with_parameter(address, parameter, str(offset)))
    return None


def count_rows(reply: bytes) -> int:
    """In a page of JSON, GeoJSON or CSV."""
    try:
        rows: Any = orjson.loads(reply)
    except ValueError:
        with suppress(csv.Error):
            lines = csv.reader(io.StringIO(reply.decode(errors="replace"), newline=""))
            return max(0, sum(map(bool, lines)) - 1)
        return 0
    for key in "result", "records", "features":
        rows = rows.get(key, rows) if isinstance(rows, dict) else rows
    return len(rows) if isinstance(rows, list) else 1


def in_stable_order(address: str) -> str:
    """Socrata's pages may overlap or leave rows out, unless the query has an order."""
    asked = _parameters(address)
    is_aggregated = "$group" in asked or re.search(r"(?i)\(|distinct", asked.get("$select", ""))
    if is_aggregated or asked.keys() & {"$order", "$query"}:
        return address
    is_socrata = _SOCRATA_PATH.search(urlsplit(address).path)
    return _with_parameter(address, "$order", ":id") if is_socrata else address


def asks_for_newest(address: str) -> bool:
    """A limit on a descending order asks for the newest rows of an archive, and for no more."""
    asked = _parameters(address)
    order = " ".join(asked.get(name, "") for name in ("sort", "orderByFields", "$order"))
    is_limited = asked.keys() & {"limit", "resultRecordCount", "$limit"}
    return bool(is_limited and re.search(r"(?i)\sdesc\b", order))


def _ckan(reply: bytes, asked: dict[str, str]) -> tuple[str, str, int] | None:
    if b'"_links"' not in reply or b'"records"' not in reply:
        return None
    result = orjson.loads(reply)["result"]
    rows, total = len(result["records"]), result.get("total")
    end = int(result.get("offset") or asked.get("offset", 0)) + rows
    # CKAN links to a next page even from the last one, so only the numbers tell.
    if total is None or result.get("total_was_estimated"):
        has_more, of = rows >= int(result.get("limit", rows)), ""
    else:
        has_more, of = end < total, f" of {total:,}"
    sign = f"This is one page of several: it has {rows:,}{of} rows."
    return (sign, "offset", end) if rows and has_more else None


def _arcgis(reply: bytes, asked: dict[str, str]) -> tuple[str, str, int] | None:
    if b'"exceededTransferLimit"' not in reply:
        return None
    page = orjson.loads(reply)
    if not (page.get("properties", {}) | page).get("exceededTransferLimit"):
        return None
    # A spatial filter may thin a page after it was cut, even to nothing.
    rows = len(page["features"]) or int(asked.get("resultRecordCount", 0))
    sign = "This is one page of several: it says `exceededTransferLimit`."
    return sign, "resultOffset", int(asked.get("resultOffset", 0)) + rows


def _socrata(reply: bytes, address: str | None) -> tuple[str, str, int] | None:
    """Its replies say nothing of pages, so a full one is the only sign."""
    asked = _parameters(address)
    if address is None:
        is_socrata = bool(_ROW_OF_TEXT.match(reply))
    else:
        is_socrata = "/resource/" in address or "/api/id/" in address or "$limit" in asked
    limit = int(asked.get("$limit", _SOCRATA_ROWS))
    if not is_socrata or not limit or count_rows(reply) != limit:
        return None
    sign = f"This may be one page of several: it has exactly {limit:,} rows, as Socrata's do."
    return sign, "$offset", int(asked.get("$offset", 0)) + limit


def _parameters(address: str | None) -> dict[str, str]:
    return dict(parse_qsl(urlsplit(address or "").query))


def _with_parameter(address: str, name: str, value: str) -> str:
    """The other parameters stay spelled as they were."""
    url = urlsplit(address)
    kept = [p for p in url.query.split("&") if p and unquote_plus(p.partition("=")[0]) != name]
    return url._replace(query="&".join([*kept, f"{name}={quote(value, safe=':')}"])).geturl()
