import json

import pytest

import coordee
from tests.support import cli, mpi_cli, rows_of


@pytest.mark.slow
def test_each_row_is_that_schemes_own_run_with_or_without_mpi(tmp_path):
    summaries = mpi_cli(4, "compare", "--set", "backhaul=wireless", "--out", tmp_path, "--json").json()
    assert [s["scheme"] for s in summaries] == ["paper", "dinkelbach", "fast", "central", "uncoordinated"]
    for summary, row in zip(summaries, rows_of(tmp_path / "compare.csv"), strict=True):
        assert summary == coordee.solve("macro", summary["scheme"], backhaul="wireless").summary()
        assert summary == coordee.load_run(tmp_path / summary["scheme"]).summary()
        assert int(row["signalling_bits_with_headers"]) == summary["traffic"]["signalling"]["bits_with_headers"]
    assert (tmp_path / "compare.png").read_bytes().startswith(b"\x89PNG")


def test_the_table_has_payload_headers_and_time():
    ran = cli("compare", "--scheme", "central,fast:bits=6")
    central = next(line for line in ran.out.splitlines() if line.startswith("central"))
    payload_bits = 128 * (3 * 6 * 4 + 6 * 4)  # all channels up, all precoders down
    assert f"{payload_bits:,}" in central and f"{payload_bits + 6 * 40 * 8:,}" in central and "10.0 ms" in central
    assert "fast:bits=6" in ran.out and "times are for backhaul=fibre" in ran.err


def test_a_setting_is_never_ignored():
    ran = cli("compare", "--scheme", "fast,leakage", "--set", "bits=4", "--json")
    assert "bits does not apply to leakage, which runs without it" in ran.err
    assert ran.json()[0] == coordee.solve("macro", "fast", bits=4, backhaul="fibre").summary()
    assert (
        "leakage cannot honour bits" in cli("compare", "--scheme", "leakage,uncoordinated", "--set", "bits=4").error()
    )
    assert "leakage cannot honour bits" in cli("compare", "--scheme", "fast,leakage:bits=4").error()
    assert "central is left out" in cli("compare", "--set", "topology=mesh", "--set", "max_rounds=20").err
    assert "another problem" in cli("compare", "--scheme", "paper,fast:antennas=8").error()


def test_a_failing_scheme_leaves_the_others_results(tmp_path):
    (tmp_path / "broken.py").write_text("def station(node):\n    1 / 0\n")
    ran = cli("compare", "--scheme", f"fast,{tmp_path / 'broken.py'},leakage", "--out", tmp_path / "out")
    assert "broken failed" in ran.error(status=1) and "leakage" in ran.out
    assert [row["scheme"] for row in rows_of(tmp_path / "out/compare.csv")] == ["fast", "leakage"]
    assert "broken failed" in coordee.load_comparison(tmp_path / "out").failures[0]


@pytest.mark.parametrize(
    "setting", ["links.bs2.down_s=[0,0.001]", "links.bs2=dsl", "jitter_s=1e-4", "header_bytes=8", "rate_bit_per_s=1e6"]
)
def test_a_partial_setting_adjusts_the_default_fibre(setting):
    command = ["compare", "--scheme", "central:solver=fast", "--set", setting, "--json"]
    ran = cli(*command)
    assert ran.json() == cli(*command, "--set", "backhaul=fibre").json() and "Backhaul: fibre" in ran.err
    assert ran.json()[0]["coordination_time_s"] > 0.01


@pytest.mark.usefixtures("without_plots")
def test_every_comparison_says_which_backhaul_it_used(tmp_path):
    ran = cli("compare", "--scheme", "leakage,fast:backhaul=dsl", "--set", "latency_s=0.002", "--out", tmp_path)
    lines = [
        "Backhaul of leakage: ideal with the given latency_s (2 ms, 10,000 Mbit/s), wiring=direct.",
        "Backhaul of fast:backhaul=dsl: dsl with the given latency_s (2 ms, 20 Mbit/s), wiring=direct.",
    ]
    assert json.loads((tmp_path / "compare.json").read_text())["backhaul"] == lines
    assert "\n".join(lines) in ran.out and "\n".join(lines) in repr(coordee.load_comparison(tmp_path))


def test_a_trace_keeps_the_default_fibre_under_a_partial_setting(tmp_path):
    coordee.solve("macro", "central", solver="fast").save(tmp_path)
    traces = []
    for further in ([], ["--set", "backhaul=fibre"]):
        assert cli("trace", tmp_path, "--set", "links.bs2.down_s=[0,0.001]", *further).status == 0
        traces.append((tmp_path / "trace.json").read_text())
    assert traces[0] == traces[1]
