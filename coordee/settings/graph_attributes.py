"""What the attributes in a topology file mean: a link's latency, rate and length, and a node's coordinates."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TypedDict

from coordee.common.errors import InputError
from coordee.common.notes import Note, change, warning
from coordee.common.words import listed
from coordee.settings.parsers import LINK, Parser, number

EARTH_RADIUS_KM = 6371.0
NUMERIC = ("latency_s", "latency_ms", "rate_bit_per_s", "linkspeedraw", "jitter_s", "length_km", "dist")
LINK_ATTRIBUTES = (*NUMERIC, "backhaul", "latency", "delay")
_LATITUDE, _LONGITUDE = ("latitude", "lat"), ("longitude", "lon", "lng", "long")
_NODE_ATTRIBUTES = ("name", "pos", *_LATITUDE, *_LONGITUDE)
_OF_A_DRAWING = ("id", "key", "label", "description", "graphics", "labelgraphics")  # graph editors add these
_UNITS_PER_S = {"s": 1, "sec": 1, "ms": 1e3, "msec": 1e3, "us": 1e6, "usec": 1e6, "μs": 1e6, "ns": 1e9}
_TIME = re.compile(rf"([-+0-9.,e]+)\s*({'|'.join(_UNITS_PER_S)})")
_LIKE_A_LATENCY_OR_RATE = re.compile(
    r"latenc|delay|jitter|bandwidth|capacity|speed|throughput|(?<![a-z])(rtt|bw|(bit|data|link)?rate|[kmg]?bps)(?![a-z])"
)


class Place(TypedDict, total=False):
    """A node's attributes in a topology file."""

    id: str
    labels: list[str]  # its label and its name
    coordinates_deg: list[float]  # longitude and latitude
    position: list[float]  # `pos`, whose unit is unknown, so it serves only for drawing


def is_blank(value: object) -> bool:
    """Return whether an attribute's value is missing. igraph and pandas write NaN for that."""
    return value is None or str(value).strip().lower() in ("", "nan")


def great_circle_km(one_deg: list[float], other_deg: list[float]) -> float:
    """Return the haversine distance between two points, each a longitude and a latitude."""
    lon, lat, other_lon, other_lat = map(math.radians, (*one_deg, *other_deg))
    across = math.cos(lat) * math.cos(other_lat) * math.sin((other_lon - lon) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(math.sin((other_lat - lat) / 2) ** 2 + across)))


def lowered(attributes: Mapping[str, object]) -> dict[str, object]:
    return {str(name).strip().lower(): value for name, value in attributes.items() if not is_blank(value)}


class AttributeReader:
    """Reads the attributes of one graph, and remembers those that it ignores."""

    def __init__(self) -> None:
        self._ignored: dict[str, None] = {}
        self._doubtful: dict[str, None] = {}
        self._off_the_globe: list[str] = []

    def link(self, where: str, attributes: Mapping[str, object], defaults: Mapping[str, object]) -> dict[str, object]:
        """Return a link's settings. Its own attributes, including a preset, override the file's defaults."""
        own, inherited = self._link(where, attributes), self._link("the default", defaults)
        if own.get("backhaul"):
            inherited = {name: each for name, each in inherited.items() if name not in ("latency_s", "rate_bit_per_s")}
        return inherited | own

    def _link(self, where: str, attributes: Mapping[str, object]) -> dict[str, object]:
        given, used = lowered(attributes), {*NUMERIC, "backhaul"}

        def parsed(name: str, parser: Parser[object]) -> object:
            try:
                return parser(given[name])
            except ValueError as expected:
                raise InputError(f"{where}: {name} must be {expected}, not {given[name]!r:.40}") from None

        found = {name: parsed(name, LINK[name]) for name in LINK if name in given and name in used}
        if "latency_ms" in given and isinstance(latency_ms := parsed("latency_ms", LINK["latency_s"]), float):
            found.setdefault("latency_s", latency_ms / 1e3)
        for name in ("latency", "delay"):
            if _TIME.fullmatch(str(given.get(name)).strip().casefold()):
                found.setdefault("latency_s", parsed(name, _time_s))
                used.add(name)
        if "linkspeedraw" in given:
            try:
                found.setdefault("rate_bit_per_s", LINK["rate_bit_per_s"](given["linkspeedraw"]))
                used |= {"linkspeed", "linkspeedunits"}  # the Topology Zoo's other spelling of the same rate
            except ValueError:  # such as 0 for an unknown rate
                used.remove("linkspeedraw")
        for name in ("length_km", "dist"):
            if name in given:
                found.setdefault("length_km", parsed(name, number(0)))
        for name in attributes:
            if (key := str(name).strip().lower()) in given and key not in (*used, *_OF_A_DRAWING):
                (self._doubtful if _LIKE_A_LATENCY_OR_RATE.search(key) else self._ignored)[str(name)] = None
        return found

    def place(self, node: str, attributes: Mapping[str, object], defaults: Mapping[str, object]) -> Place:
        own = lowered(attributes)
        for name in own.keys() & LINK.keys():
            raise InputError(f"the site {node} has {name}; give that to its links, or set links.{node}.{name}")
        for name in attributes:
            if (key := str(name).strip().lower()) in own and key not in (*_NODE_ATTRIBUTES, *_OF_A_DRAWING):
                self._ignored[str(name)] = None
        given = lowered(defaults) | own
        place = Place(id=node, labels=[str(given[name]).strip() for name in ("label", "name") if name in given])
        angles = [next((given[name] for name in names if name in given), None) for names in (_LONGITUDE, _LATITUDE)]
        if any(angle is not None for angle in angles):
            try:
                place["coordinates_deg"] = [number(-360, 360)(angles[0]), number(-90, 90)(angles[1])]
            except ValueError:
                self._off_the_globe.append(next(iter(place["labels"]), node))
        with suppress(ValueError, TypeError):
            x, y = map(number(), given.get("pos"))  # type: ignore[call-overload]
            place["position"] = [x, y]
        return place

    def notes(self) -> Iterator[Note]:
        if self._ignored:
            yield change(f"these attributes are ignored: {listed([*map(printable, self._ignored)], 12)}")
        for name in list(self._doubtful)[:8]:
            yield warning(
                f"{printable(name)} looks like a latency or a rate, but is ignored, since it has no unit that coordee "
                'reads; name it latency_s, latency_ms, jitter_s or rate_bit_per_s, or write a latency as "10 ms"'
            )
        if self._off_the_globe:
            nodes = listed([*map(printable, self._off_the_globe)], 8)
            yield warning(f"the coordinates of {nodes} are ignored: they are no latitude and longitude in degrees")


def printable(text: str) -> str:
    """Return a name on one line, and without the arrow that the summary puts between a link's ends."""
    return "".join(letter if letter.isprintable() else " " for letter in text).replace("->", "→").strip()


def _time_s(value: object) -> float:
    time = _TIME.fullmatch(str(value).strip().casefold())
    assert time
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", time[1]):
        raise ValueError("written with a decimal point, since its comma could mark decimals or thousands")
    return number(0)(time[1].replace(",", ".")) / _UNITS_PER_S[time[2]]
