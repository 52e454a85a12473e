"""The replay's data on the sites of the backhaul: their names, and their places if a topology file gives any."""

from coordee.report import site_places
from coordee.results.result import Record
from coordee.results.scoring import Summary


def sites_data(record: Record, edges: list[tuple[int, int]]) -> Summary:
    """Describe the sites that these links join, and those of the BSs and the controller."""
    wiring, nodes = record.backhaul.wiring, range(record.problem.cells + 1)
    sites = sorted({*nodes, *(site for edge in edges for site in edge)})
    names = {site: wiring.name_in_file(site) for site in sites}
    places = {}
    if known := site_places.coordinates(sites, record):
        import networkx

        graph: networkx.Graph[int] = networkx.Graph()
        graph.add_nodes_from(sites)
        graph.add_edges_from(edges)
        places = {site: place.round(4).tolist() for site, place in site_places.completed(graph, known).items()}
    return {
        "sites": sites,
        "names": {site: name for site, name in names.items() if site not in nodes or name != wiring.sites[site]},
        "places": places or None,
    }
