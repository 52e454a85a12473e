"""Topology files as people have them: their formats, `sites`, and the rules for latencies."""

import json
import statistics
import warnings

import networkx
import numpy as np
import pytest

import coordee
from coordee.backhaul.links import backhaul_of
from coordee.settings.options import Options, parse_settings
from tests.support import ROOT, cli, rows_of, shared

SMALL = ROOT / "tests/topologies"
DEGREE_S = 6371 * np.pi / 180 / 200e3  # of a great circle, at 200 km/ms
pytestmark = pytest.mark.filterwarnings("ignore:wiring ")


def backhaul(wiring, cells=3, **settings):
    return backhaul_of(Options.among(parse_settings({"wiring": wiring} | settings)), cells)


def said(found):
    return "\n".join(note.text for note in found.notes)


def latencies_s(found):
    return [found.latency_s(-1, bs) for bs in found.nodes[1:]]


def sites_of(found):
    return [found.wiring.name_in_file(node + 1) for node in found.nodes]


def star(*attributes):
    return networkx.MultiGraph([("controller", f"bs{bs}", given) for bs, given in enumerate(attributes)])


def towns():
    """A line of five nodes along the equator, 1, 2, 3 and 4 degrees apart, and a sixth with no coordinates."""
    graph = networkx.path_graph(6)
    for node, (label, longitude) in enumerate([("A", 0), ("Washington, DC", 1), ("Zürich", 3), ("D", 6), ("None", 10)]):
        graph.add_node(node, label=label, Latitude=0.0, Longitude=float(longitude))
    graph.add_node(5, label="None")
    return graph


SMALL_FILES = {  # the one-way latency to the furthest BS in ms, and what a note must say
    **dict.fromkeys(["utf8.csv", "latin1.graphml", "label-space.graphml", "label-is-an-id.graphml"], (12, "")),
    **dict.fromkeys(["cp1252.csv", "cp1251.csv"], (12, "not UTF-8")),
    **{
        f"{name}.graphml": (10, "") for name in ("default-all", "default-nofor", "default-edge", "both-ways", "no-name")
    },
    **{f"{name}.graphml": (2, "") for name in ("nested", "nested-folder", "labels-name", "labels-repeat")},
    "default-vs-preset.graphml": (40, ""),
    "hash.csv": (2, ""),
    "aligned.txt": (1, "the default, 0.0025 ms, for 1 link"),
    "typo.csv": (41, "dead end at 'mast', 'mast.'"),
    "typo-end.graphml": (10, "dead end at 'bs_two'"),
    "coords.graphml": (3e3 * DEGREE_S, "from distances, at 200 km/ms for 3 links"),
    "parallel-same-id.graphml": (1, "1 parallel link dropped"),
    "one-way.graphml": (10, "3 one-way links"),
    "two-graphs.graphml": (1, "only the first"),
    "gephi.graphml": (10, "ignored: weight"),
}


@pytest.mark.parametrize("name", sorted(path.name for path in SMALL.iterdir()))
def test_each_small_file_gives_its_latency_and_its_note(name):
    (latency_ms, note), found = SMALL_FILES[name], backhaul(SMALL / name)
    assert max(latencies_s(found)) == pytest.approx(latency_ms / 1e3) and note in said(found)
    assert note or not any(each.is_change or each.is_warning for each in found.notes)


def test_names_are_decoded_and_a_blank_cell_stays_in_its_column(tmp_path):
    assert {"Mühle", "Möhle"} <= {*backhaul(SMALL / "latin1.graphml").wiring.sites}
    assert backhaul(SMALL / "cp1252.csv").wiring.sites == backhaul(SMALL / "utf8.csv").wiring.sites
    assert backhaul(SMALL / "aligned.txt").links_between(-1, 1)[0].jitter_s == 0.02
    (tmp_path / "askew.txt").write_text((SMALL / "aligned.txt").read_text().replace("bs1    ", "bs1" + " " * 30))
    with pytest.raises(coordee.InputError, match="line 3 has a blank cell"):
        backhaul(tmp_path / "askew.txt")
    (tmp_path / "out.csv").write_text((SMALL / "utf8.csv").read_text("utf-8") + "#bs0,bs1,0\n# a remark\n", "utf-8")
    assert "reads as a link: line 9\n" in said(backhaul(tmp_path / "out.csv"))


@pytest.mark.lowest
def test_every_format_gives_the_same_backhaul(tmp_path):
    graph = towns()
    networkx.write_graphml(graph, tmp_path / "a.graphml")
    nodes = [{"id": node} | data for node, data in graph.nodes(data=True)]
    edges = [{"source": one, "target": other} for one, other in graph.edges]
    for key in ("links", "edges"):
        (tmp_path / f"{key}.json").write_text(json.dumps({"directed": False, "nodes": nodes, key: edges}))
    lists = [("node", each) for each in nodes] + [("edge", each) for each in [*edges, edges[0]]]
    body = "\n".join(
        f"{kind} [ {' '.join(f'{key} {json.dumps(value, ensure_ascii=False)}' for key, value in each.items())} ]"
        for kind, each in lists
    )
    (tmp_path / "latin.gml").write_text(f'Creator "me" # [\ngraph\n[\n{body}\n]', "latin-1")
    (tmp_path / "entities.gml").write_text(f"graph [ {body.replace('ü', '&#252;')} ]")
    for given in (graph, *tmp_path.iterdir()):
        found = backhaul(given, sites="zürich,Washington, DC,0,None (5)")
        assert sites_of(found) == ["Zürich", "Washington, DC", "A", "None (5)"]
        assert latencies_s(found) == pytest.approx(np.array([2, 3, 3 + 4 + 2.5]) * DEGREE_S)
        assert "200 km/ms for 4 links; the median of those, 1.39 ms, for 1 link" in said(found)
        assert found.wiring.place(0)["coordinates_deg"] == [3, 0]


def test_yed_labels_topohub_distances_and_igraph_gaps_are_read(tmp_path):
    shape = '<node id="n{}"><data key="d"><y:ShapeNode><y:NodeLabel>{}</y:NodeLabel></y:ShapeNode></data></node>'
    (tmp_path / "yed.graphml").write_text(
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">'
        '<key id="d" for="node" yfiles.type="nodegraphics"/><key id="l" for="edge" attr.name="latency_s"/>'
        f'<graph edgedefault="undirected">{shape.format(0, "Controller")}{shape.format(1, "BS 0")}'
        '<edge source="n0" target="n1"><data key="l">NaN</data></edge></graph></graphml>'
    )
    assert latencies_s(backhaul(tmp_path / "yed.graphml", 1, latency_s=0.25)) == [0.25]
    nodes = [{"id": 0, "name": "Ulm", "pos": [10, 48.4]}, {"id": 1, "name": "Bonn", "pos": [7.1, 50.7]}]
    found = backhaul({"nodes": nodes, "edges": [{"source": 0, "target": 1, "dist": 400}]}, 1, sites=["Bonn", 0])
    assert latencies_s(found) == [0.002] and found.wiring.place(1)["position"] == [10, 48.4]


def test_the_first_rule_that_applies_gives_the_latency_and_the_rate():
    graph = star(
        {"latency_ms": 7, "length_km": 1, "LinkSpeedRaw": 1e6, "LinkSpeed": "1", "backhaul": "dsl"},
        {"delay": "250 µs", "rate_bit_per_s": 2e6, "LinkSpeedRaw": 1e6},
        {"backhaul": "wireless", "dist": 1},
        {"length_km": 600, "latency": 3, "colour": "red"},
        {"bandwidth": 100},
    )
    found = backhaul(graph, 5, rate_bit_per_s=9e6)
    assert latencies_s(found) == pytest.approx([7e-3, 250e-6, 20e-3, 3e-3, 3e-3])
    assert [found.links_between(-1, bs)[0].rate_bit_per_s for bs in range(5)] == [1e6, 2e6, 50e6, 9e6, 9e6]
    assert [note.text.split()[2] for note in found.notes if note.is_warning] == ["latency", "bandwidth"]
    assert "ignored: colour\n" in said(found) and "from the file for 3 links" in said(found)
    assert latencies_s(backhaul(graph, 5, backhaul="fibre")) == pytest.approx([7e-3, 250e-6, 20e-3, 5e-3, 5e-3])


def test_what_is_dropped_is_said_and_the_quickest_parallel_link_is_kept():
    graph = star({"latency_s": 0.01})
    graph.add_edges_from([("controller", "bs0"), ("bs0", "bs0"), ("x", "y")])
    assert [latencies_s(backhaul(graph, 1, latency_s=run_s)) for run_s in (0.002, 0.03)] == [[0.002], [0.01]]
    for note in ("1 self-loop dropped, at bs0", "1 parallel link dropped", "1 separate part with no site dropped"):
        assert note in said(backhaul(graph, 1))


def test_auto_takes_the_centre_whatever_the_runs_own_latency():
    for settings in ({}, {"latency_s": 1}):
        found = backhaul(towns(), sites="auto", **settings)
        assert sites_of(found) == ["D", "Zürich", "None (4)", "Washington, DC"] and "controller at D," in said(found)


def test_sites_may_move_the_files_own_names_and_links_may_use_the_places():
    graph = star(*({"latency_s": each} for each in (1, 2, 4)))
    assert latencies_s(backhaul(graph, 2, sites="bs2,bs0,controller")) == [5, 4]
    found = backhaul(towns(), 1, sites="A,Zürich", links={"A-Washington, DC": {"latency_s": 1}})
    assert latencies_s(found) == pytest.approx([1 + 2 * DEGREE_S])
    assert latencies_s(backhaul(towns(), 2, sites="D,D,Zürich", controller_host=0)) == pytest.approx([0, 3 * DEGREE_S])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, "set sites=auto"),
        ({"sites": "A,D"}, "names 2 nodes, but needs 4.*cells=1"),
        ({"sites": "A,D,Zurich,1"}, "no node 'Zurich'; did you mean 'Zürich'"),
        ({"sites": "A,D,None,1"}, r"2 nodes are named 'None'.*'None \(4\)', 'None \(5\)'"),
        ({"sites": "A,D,0,1"}, "A more than once; set controller_host=1"),
        ({"sites": "auto", "cells": 6}, "largest part has 6"),
        ({"sites": "A,,D"}, "sites must be auto, or a list"),
    ],
)
def test_wrong_sites_are_refused(settings, cause):
    with pytest.raises(coordee.InputError, match=cause):
        backhaul(towns(), **settings)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("graph [ " + "a [ " * 100, "64 levels"),
        ('{"nodes": ' + "[" * 100_000, "64 levels"),
        ("<graphml>" + "<graph><node>" * 100, "64 levels"),
        ("graph [ " + " ".join(f"node [ id {n} ]" for n in range(4097)) + " ]", "4,096 sites"),
        ("graph [ node [ id 1 ]", "truncated"),
        ("graph [\nnode [ id ] ]", "line 2: GML needs a value for id"),
        ('graph [ node [ id 1 label "a" ] node [ id 1 label "b" ] ]', "two different nodes have the id '1'"),
        ('{"nodes": [], "links": [{"source": 1}]}', "needs a source and a target"),
        ('{"type": "FeatureCollection"}', "node-link JSON needs"),
    ],
    ids=range(9),
)
def test_a_file_past_the_limits_or_damaged_is_refused(tmp_path, text, cause):
    (tmp_path / "graph").write_text(text)
    with pytest.raises(coordee.InputError, match=cause):
        backhaul(tmp_path / "graph")


@pytest.mark.parametrize(
    "name", ["Abilene.graphml", "Abilene.gml", "DeutscheTelekom.graphml", "Easynet.graphml", "Funet.gml"]
)
def test_the_zoo_agrees_with_networkx_and_the_law_of_cosines(name):
    path = shared(f"topologies/zoo/{name}")
    if name.endswith(".gml"):
        whole = networkx.parse_gml(path.read_text().replace("graph [", "graph [ multigraph 1", 1), label="id")
    else:
        whole = networkx.read_graphml(path)
    graph = networkx.Graph(whole.subgraph(max(networkx.connected_components(whole), key=len)))
    for *ends, link in graph.edges(data=True):
        if all("Latitude" in graph.nodes[end] for end in ends):
            (a, b), (c, d) = (np.radians([graph.nodes[end][key] for key in ("Latitude", "Longitude")]) for end in ends)
            cosine = np.sin(a) * np.sin(c) + np.cos(a) * np.cos(c) * np.cos(b - d)
            link["s"] = np.degrees(np.arccos(min(cosine, 1))) * DEGREE_S
    median_s = statistics.median(networkx.get_edge_attributes(graph, "s").values())
    distances_s = dict(networkx.all_pairs_dijkstra_path_length(graph, weight=lambda *edge: edge[2].get("s", median_s)))
    centre = min(graph, key=lambda node: max(distances_s[node].values()))
    found = backhaul(path, sites="auto")
    assert found.wiring.place(0)["id"] == str(centre)
    assert latencies_s(found) == pytest.approx(sorted(distances_s[centre].values())[1:4], abs=1e-8)


@pytest.mark.usefixtures("without_plots")
def test_a_stored_run_keeps_its_sites_and_latencies_without_the_file(tmp_path):
    networkx.write_graphml(towns(), tmp_path / "towns.graphml")
    (tmp_path / "net.toml").write_text('wiring = "towns.graphml"\nsites = "auto"\n')
    ran = cli("solve", tmp_path / "net.toml", "--scheme", "central:solver=fast", "--out", tmp_path / "run", "--json")
    assert ran.json()["coordination_time_s"] == pytest.approx(2 * 5 * DEGREE_S, rel=1e-3)
    assert ran.json()["format_version"] == 5 and ran.err.count("latencies are from distances") == 1
    (tmp_path / "towns.graphml").unlink()
    assert json.loads((tmp_path / "run/result.json").read_text())["settings"]["sites"][:2] == ["D", "Zürich"]
    assert cli("solve", tmp_path / "run", "--json").json() == ran.json()
    moved = cli("retime", tmp_path / "run", "--set", "sites=A,1,2,3", "--json").json()
    assert moved["coordination_time_s"] == pytest.approx(2 * 6 * DEGREE_S, rel=1e-3)
    coordee.solve("macro", "leakage").save(tmp_path / "plain")
    assert coordee.load_run(tmp_path / "plain", wiring=towns(), sites="auto").summary()["format_version"] == 5
    with warnings.catch_warnings(action="error"):
        on_a_hub = coordee.load_run(tmp_path / "run", wiring="hub", latency_s=1).summary()
    assert on_a_hub["coordination_time_s"] == pytest.approx(2, rel=1e-3)


def test_notes_reach_python_and_a_comparison_takes_the_distances(capsys):
    with pytest.warns(UserWarning, match="ignored: weight"):
        coordee.solve("macro", "leakage", wiring=SMALL / "gephi.graphml")
    assert "latencies are from the file" in capsys.readouterr().err
    found = coordee.compare("macro", ["central:solver=fast"], wiring=towns(), sites="auto")
    assert found[0].summary()["coordination_time_s"] == pytest.approx(2 * 5 * DEGREE_S, rel=1e-3)
    assert "controller at D" in capsys.readouterr().err and "from distances" in found.backhaul
    with pytest.warns(UserWarning, match="sites has no effect on wiring=hub"):
        coordee.solve("macro", "leakage", wiring="hub", sites="auto")


@pytest.mark.slow
@pytest.mark.usefixtures("without_plots")
def test_a_sweep_varies_sites_and_outages_and_resumes(tmp_path):
    networkx.write_graphml(towns(), tmp_path / "towns.graphml")
    grid = ["--vary", "sites=auto,[A,1,2,3]", "--vary", "links.bs0.down_s=[8,9],[[0,1],[1,2]]"]
    for draws in (1, 2):
        further = ["--set", f"wiring={tmp_path}/towns.graphml", "--draws", draws, "--jobs", 1, "--out", tmp_path / "s"]
        ran = cli("sweep", "--scheme", "central:solver=fast", *grid, *further)
        assert ran.status == 0 and "sites=auto puts" in ran.err and "8 to 9 s is after the end" in ran.err, ran.err
    times_s = [float(row["coordination_time_s_mean"]) for row in rows_of(tmp_path / "s/summary.csv")]
    assert times_s[::2] == pytest.approx([10 * DEGREE_S, 12 * DEGREE_S], rel=1e-3) and min(times_s[1::2]) > 2


def test_the_plot_has_the_links_in_use_at_their_coordinates_on_one_scale():
    schemes = ["central:solver=fast", "fast"]
    figure = coordee.compare("macro", schemes, cells=2, wiring=towns(), sites="A,Zürich,3").plot_wiring()
    places = {text.get_text(): text.get_position() for text in figure.axes[0].texts if text.get_bbox_patch()}
    assert sorted(places, key=places.get) == ["controller\nA", "Washington, DC", "bs0\nZürich", "bs1\nD"]
    assert places["bs0\nZürich"] == pytest.approx((0, 0), abs=0.01) and len(figure.axes) == 3
