"""A basemap's credit. Providers give it as HTML, of which only the text and web links are kept."""

from html.parser import HTMLParser


class _Credit(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.parts: list[dict[str, str | None]] = []
        self.link: str | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "a":
            address = dict(attrs).get("href") or ""
            self.link = address if address.startswith(("https://", "http://")) else None

    def handle_endtag(self, tag: str) -> None:
        if tag == "a":
            self.link = None

    def handle_data(self, data: str) -> None:
        self.parts.append({"text": data, "link": self.link})


def credit_parts(markup: str) -> list[dict[str, str | None]]:
    """Each run of text, with the address that it links to, if any."""
    credit = _Credit()
    credit.feed(markup)
    credit.close()
    return credit.parts
