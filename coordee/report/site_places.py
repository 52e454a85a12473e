"""Where to draw the sites of a backhaul, in the plots and the replay alike."""

from collections.abc import Iterable

import networkx
import numpy as np

from coordee.model.units import Reals
from coordee.results.result import Record

_MOST_SPREAD, _MOST_LAID_OUT = 40, 150  # sites


def places_of(sites: Iterable[int], edges: list[tuple[int, int]], record: Record) -> dict[int, Reals]:
    """Place the sites near the unit square: by the file's coordinates, or else by a layout of the graph."""
    graph: networkx.Graph[int] = networkx.Graph()
    graph.add_nodes_from(sorted(sites))
    graph.add_edges_from(edges)
    if known := coordinates(graph, record):
        return _completed(graph, known)
    if record.options.wiring in ("direct", "ring", "chain") or not networkx.is_connected(graph):
        places = networkx.circular_layout(graph)
    elif len(graph) > _MOST_LAID_OUT:  # round a circle, with each route's sites side by side
        places = networkx.circular_layout(networkx.path_graph(networkx.dfs_preorder_nodes(graph)))
    else:
        places = networkx.kamada_kawai_layout(graph)
    return {site: np.array(places[site]) for site in graph}


def coordinates(sites: Iterable[int], record: Record) -> dict[int, Reals]:
    """Return the places that the file gives, within the unit square; or none, if they are all one point."""
    given = {site: record.backhaul.wiring.place(site) for site in sites}
    on_the_globe = {site: place["coordinates_deg"] for site, place in given.items() if "coordinates_deg" in place}
    known = on_the_globe or {site: place["position"] for site, place in given.items() if "position" in place}
    if len({tuple(each) for each in known.values()}) < 2:
        return {}
    points = np.array([*known.values()])
    if on_the_globe:  # an equirectangular map, cut at the widest gap between longitudes
        longitudes = np.sort(points[:, 0] % 360)
        west = longitudes[np.diff(longitudes, prepend=longitudes[-1] - 360).argmax()]
        points[:, 0] = (points[:, 0] % 360 - west) % 360 * np.cos(np.radians(points[:, 1].mean()))
    points -= (points.min(axis=0) + points.max(axis=0)) / 2
    return dict(zip(known, points / (np.abs(points).max() or 1), strict=True))


def _completed(graph: "networkx.Graph[int]", known: dict[int, Reals]) -> dict[int, Reals]:
    """Put each site without coordinates amid its neighbours, and move sites apart that would hide one another."""
    sites = list(graph)
    points, is_free = np.array([known.get(site, (0.0, 0.0)) for site in sites]), ~np.isin(sites, list(known))
    if is_free.any():
        laplacian = networkx.laplacian_matrix(graph, sites).toarray()[is_free]
        ridge = 1e-9 * np.eye(is_free.sum())  # for a part in which no site has coordinates
        points[is_free] = np.linalg.solve(laplacian[:, is_free] + ridge, -laplacian[:, ~is_free] @ points[~is_free])
    if len(sites) <= _MOST_SPREAD:
        room, turns = min(0.45, 1.2 / np.sqrt(len(sites))), 2.4 * np.arange(len(sites))
        points += 1e-6 * np.column_stack([np.cos(turns), np.sin(turns)])  # so that equal points have a way to part
        for _ in range(100):
            offsets = points[:, None] - points
            distances = np.linalg.norm(offsets, axis=2, keepdims=True) + np.eye(len(sites))[..., None]
            pushes = offsets / np.maximum(distances, 1e-12) * np.maximum(room - distances, 0)
            points = np.clip(points + pushes.sum(axis=1) / 4, -1.05, 1.05)
    return dict(zip(sites, points, strict=True))
