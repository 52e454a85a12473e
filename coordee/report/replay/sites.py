"""The replay's data on the sites of the backhaul: their names, and their places in a drawing of the topology."""

from coordee.results.result import Record
from coordee.results.scoring import Summary


def sites_data(record: Record, edges: list[tuple[int, int]]) -> Summary:
    """Describe the sites that these links join, and those of the BSs and the controller."""
    wiring, nodes = record.backhaul.wiring, range(record.problem.cells + 1)
    sites = sorted({*nodes, *(site for edge in edges for site in edge)})
    names = {site: wiring.name_in_file(site) for site in sites}
    found: Summary = {
        "sites": sites,
        "names": {site: name for site, name in names.items() if site not in nodes or name != wiring.sites[site]},
    }
    if record.backhaul.is_direct or not edges:
        return found
    from coordee.report.site_places import coordinates, places_of  # which loads NetworkX

    return found | {
        "places": {site: place.round(4).tolist() for site, place in places_of(sites, edges, record).items()},
        "hasCoordinates": bool(coordinates(sites, record)),
    }
