"""The dashboard: static files, under a policy that lets them reach this server and a basemap."""

from importlib.resources import files
from pathlib import Path
from urllib.parse import urlsplit

from fastapi import APIRouter, HTTPException, Response

from notmf_service.config import ServerConfig
from notmf_service.dashboard.credit import credit_parts

_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_LEAFLET = Path(str(files("xstatic.pkg.leaflet"))) / "data"
_FILES = {
    **{path.name: path for path in Path(__file__).with_name("static").iterdir()},
    "leaflet.js": _LEAFLET / "leaflet-src.esm.js",
    "leaflet.css": _LEAFLET / "leaflet.css",
}
# Leaflet cancels a tile by giving it a `data:` image.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:{tiles}; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'"
)


def page_router(config: ServerConfig) -> APIRouter:
    router, tiles = APIRouter(include_in_schema=False), urlsplit(config.basemap_url or "")
    origin = f" {tiles.scheme}://{tiles.netloc.replace('{s}', '*')}" if tiles.netloc else ""
    headers = {
        "Content-Security-Policy": _POLICY.format(tiles=origin),
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "no-cache",
    }

    @router.get("/")
    def get_page() -> Response:
        return get_file("index.html")

    @router.get("/dashboard/basemap.json")
    def get_basemap() -> dict[str, object]:
        credit = config.basemap_attribution
        return {
            "url": config.basemap_url,
            "attribution": credit,
            "credit": credit_parts(credit or ""),
        }

    @router.get("/dashboard/{name}")
    def get_file(name: str) -> Response:
        if not (path := _FILES.get(name)) or path.suffix not in _MEDIA_TYPES:
            raise HTTPException(404)
        return Response(path.read_bytes(), headers=headers, media_type=_MEDIA_TYPES[path.suffix])

    return router
