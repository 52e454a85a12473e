"""Keep the site offline: the build cannot use the network, and no page may load anything from another host."""

import re
import sys
from html.parser import HTMLParser
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.errors import SphinxError

_NETWORK_EVENTS = {
    *("socket.connect", "socket.sendto", "socket.sendmsg"),
    *("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr", "socket.getnameinfo"),
}
_REMOTE = r"(?:https?:)?//"
_attempts: list[str] = []


def _refuse_network(event: str, arguments: tuple[object, ...]) -> None:
    if event in _NETWORK_EVENTS:
        _attempts.append(f"{event}{arguments}")
        raise PermissionError(f"the manual is built without network access, but it called {event}")


class _RemoteResources(HTMLParser):
    """Collects the addresses on other hosts that a page loads. A hyperlink loads nothing."""

    def __init__(self, page: str) -> None:
        super().__init__()
        self.addresses: list[str] = []
        self.feed(page)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        loading = ("src", "srcset", "data", "poster", *(() if tag == "a" else ("href",)))
        self.addresses += [value for name, value in attrs if name in loading and value and re.match(_REMOTE, value)]


def _check(app: Sphinx, failure: Exception | None) -> None:
    if failure:
        return
    # The caller may have caught the refusal, so it is reported here too.
    faults = [f"the build tried to use the network: {attempt}" for attempt in _attempts]
    for page in Path(app.outdir).rglob("*.html"):
        faults += [f"{page} loads {each}" for each in _RemoteResources(page.read_text(encoding="utf-8")).addresses]
    for sheet in Path(app.outdir).rglob("*.css"):
        found = re.findall(rf"""(?:url\(|@import)\s*["']?({_REMOTE}[^"')]*)""", sheet.read_text(encoding="utf-8"))
        faults += [f"{sheet} loads {each}" for each in found]
    if faults:
        raise SphinxError("\n".join(faults))


def setup(app: Sphinx) -> dict[str, bool]:
    sys.addaudithook(_refuse_network)
    app.connect("build-finished", _check)
    return {"parallel_read_safe": True}
