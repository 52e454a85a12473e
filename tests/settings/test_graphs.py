"""Wirings from files and graphs."""

import networkx
import pytest

import coordee
from coordee.settings.graphs import parse_wiring
from tests.support import cli

TABLE = "from,to,latency_s\ncontroller,hub,0.002\nhub,bs0,\nhub,bs1,0.0005\nbs1,bs2,\n"
CABLES = [
    {"from": "controller", "to": "hub", "latency_s": 0.002},
    {"from": "hub", "to": "bs0"},
    {"from": "hub", "to": "bs1", "latency_s": 0.0005},
    {"from": "bs1", "to": "bs2"},
]


def written(tmp_path, text, encoding="utf-8"):
    (tmp_path / "cables.csv").write_bytes(text.encode(encoding))
    return tmp_path / "cables.csv"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8-sig"),
        (TABLE.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("sep=;\n" + TABLE.replace(",", ";").replace(".", ","), "cp1252"),
        ("Cables from here to there\n\n" + TABLE.replace(",", " , ") + ",,\n# the end\n", "utf-8"),
        (TABLE.replace(",\n", "\n").replace(",", "   "), "utf-8"),
        (TABLE.replace("from,to", '"Source","Target"').replace("\n", "\r"), "utf-8"),
        ("".join(f"{n or ''},{line}\n" for n, line in enumerate(TABLE.splitlines())), "utf-8"),
        (TABLE.replace("bs0", "BS0").replace("hub,bs1", "hub,bs_01").replace("controller", "Controller"), "utf-8"),
    ],
)
def test_a_table_is_read_however_it_was_saved(tmp_path, text, encoding):
    assert parse_wiring(written(tmp_path, text, encoding))["cables"] == CABLES


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("bs1,bs2,\n", "", "no link at bs2.*set sites=auto"),
        ("bs1,bs2", "elsewhere,bs2", "no links lead from controller to bs2"),
        ("controller", "contoller", "no link at controller.*'contoller' are switches"),
        ("bs0", "bs3", "has bs3, but the BSs are bs0 to bs2; count them from 0"),
        ("latency_s", "latency_s,latency_s", "appears twice"),
        ("latency_s", "", "line 2 has a value in a column without a name"),
        ("0.002", "-0.002", "line 2: latency_s must be a finite number of at least 0"),
        ("0.002", "2 ms", "line 2: latency_s must be a finite number"),
        ("hub,bs0", "Hub,bs0", "differ only in case"),
        ("hub,bs0", ",bs0", "needs two sites"),
        ("from,to,latency_s\n", "", "neither GraphML.* nor a table"),
    ],
)
def test_a_fault_is_refused_with_its_cause(tmp_path, old, new, cause):
    with pytest.raises(coordee.InputError, match=cause):
        coordee.solve(wiring=written(tmp_path, TABLE.replace(old, new)))


@pytest.mark.lowest
def test_graphml_and_graphs_give_the_same_cables(tmp_path):
    graph = networkx.Graph([(edge["from"], edge["to"], dict(list(edge.items())[2:])) for edge in CABLES])
    networkx.write_graphml(graph, tmp_path / "plain.graphml", encoding="utf-16")
    drawn = networkx.convert_node_labels_to_integers(graph, label_attribute="label")
    networkx.write_graphml(drawn, tmp_path / "drawn.xml")
    for given in (graph, tmp_path / "plain.graphml", tmp_path / "drawn.xml"):
        assert parse_wiring(given)["cables"] == CABLES
    (tmp_path / "cut.graphml").write_text((tmp_path / "drawn.xml").read_text()[:300])
    faults = {"damaged": tmp_path / "cut.graphml", "hub": "hbu"}
    for cause, given in (faults | {"4,096 sites": networkx.path_graph(5000), "must be one of": 7}).items():
        with pytest.raises(coordee.InputError, match=cause):
            coordee.solve(wiring=given)


def test_a_sites_name_stays_text(tmp_path):
    name = r"=$\x$<b>007"
    result = coordee.solve("macro", "fast", wiring=written(tmp_path, TABLE.replace("hub", name)))
    assert f"{name}->bs0" in result.summary()["traffic"]["signalling"]["by_wire"]
    figure = result.plot_wiring()
    figure.savefig(tmp_path / "wiring.png")
    assert name in [text.get_text() for text in figure.axes[0].texts]
    assert name not in result.replay().page


def test_a_scenario_finds_its_wiring_beside_it(tmp_path):
    written(tmp_path, TABLE)
    (tmp_path / "net.toml").write_text('wiring = "cables.csv"\nlinks.hub.down_s = [0, 1]\n')
    assert cli("solve", tmp_path / "net.toml", "--scheme", "fast", "--json").json()["coordination_time_s"] > 1
