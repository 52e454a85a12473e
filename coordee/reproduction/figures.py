"""The paper's nine figures, and each claim that its section V makes about them.

The paper's claims are in words, so the thresholds below say how we read those words.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from coordee.environment.scenario import Scenario
from coordee.model.units import Reals
from coordee.reproduction.bench import Bench, Claim, Figure, Series
from coordee.reproduction.best_rates import best_sum_rate
from coordee.results import solving
from coordee.results.result import SCALARS, record_of
from coordee.settings.options import Options, Settings

SAME = 0.01  # "the same", "saturated": within this share
CLEAR = 0.05  # "obviously better": by more than this share

_DRAWS, _ANTENNA_DRAWS, _STARTS = 10_000, 2_000, 10_000
_FEW_DRAWS, _TRAJECTORIES_SHOWN = 20, 4
_POWERS_DBM = np.arange(26.0, 47.0, 2.0)
_USERS = (1, 2, 3, 4)
_EFFICIENCY, _POWER = "energy efficiency (nat/J/Hz)", "power limit of each BS (dBm)"
_SCENARIO = Scenario("the paper's scenario")

Curves = dict[tuple[str, object], Series]  # by scheme and group


def _curves(rows: list[dict[str, Any]], x: str, y: str, group: str = "", label: str = "") -> Curves:
    """Return a curve of `y` against `x` from a sweep's summary, for each scheme and each value of `group`."""
    curves = {}
    for scheme, member in dict.fromkeys((row["scheme"], row.get(group)) for row in rows):
        chosen = [row for row in rows if (row["scheme"], row.get(group)) == (scheme, member)]
        columns = (np.array([row[name] for row in chosen], float) for name in (x, f"{y}_mean", f"{y}_ci95"))
        curves[scheme, member] = Series(scheme, label.format(member), *columns)
    return curves


def _lead(curves: Curves, member: object = None, over: str = "wmmse", of: str = "paper") -> Reals:
    """Return the relative gain of the scheme `of` over the baseline `over`, at each point of their curves."""
    return curves[of, member].y / curves[over, member].y - 1


def _listed(shares: Iterable[float]) -> str:
    return ", ".join(f"{share:.1%}" for share in shares)


def _power_sweep(
    bench: Bench,
    name: str,
    preset: str,
    schemes: str,
    groups: list[Settings],
    powers_dbm: Reals = _POWERS_DBM,
) -> list[dict[str, Any]]:
    points = [group | {"power_max_dbm": power} for group in groups for power in powers_dbm]
    return bench.sweep(name, bench.design(bench.settings(preset), points, schemes, bench.draws or _DRAWS))


def _users_sweep(bench: Bench, quantity: str) -> Curves:
    rows = _power_sweep(bench, "users", "macro", "paper,wmmse", [{"users_per_cell": n} for n in _USERS])
    return _curves(rows, "power_max_dbm", quantity, "users_per_cell", "users a cell: {}")


def _same_at_low_power(curves: Curves, quantity: str) -> Claim:
    gap = max(np.abs(_lead(curves, n)[_POWERS_DBM <= 34]).max() for n in _USERS)
    return Claim(f"the same {quantity} as WMMSE at 26–34 dBm", f"the largest gap is {gap:.2%}", bool(gap <= SAME))


def fig1(bench: Bench) -> Figure:
    """Draw the layout of the three cells and their users."""
    problem = _SCENARIO.problem(bench.settings("macro"))
    assert problem.bs_positions_m is not None and problem.user_positions_m is not None
    series = [Series("base station", "", *problem.bs_positions_m.T)]
    series += [Series("user", f"cell {j}", *problem.user_positions_m[problem.users_of(j)].T) for j in range(3)]
    method = "One draw of `macro`. Chosen: 2 users a cell."
    return Figure("Three coordinated cells", method, "x (m)", "y (m)", series, layout=problem)


def _few_draws(bench: Bench) -> tuple[int, int]:
    """Return the draws and random starts of figures 2 and 3. A quick look shrinks both."""
    return min(bench.draws or _FEW_DRAWS, _FEW_DRAWS), min(bench.draws or _STARTS, _STARTS)


def fig2(bench: Bench) -> Figure:
    """Compare the paper's energy efficiency with the optimum, draw by draw."""
    draws, starts = _few_draws(bench)
    design = bench.design(bench.settings("macro", users_per_cell=1), [{}], f"paper,optimum:starts={starts}", draws)
    paper, optimum = bench.each_draw("optimum", design)[..., SCALARS.index("ee_nat_per_j_hz")].T
    share, x = paper / optimum, np.arange(draws, dtype=float)
    claim = Claim(
        "over 96% of the best of many starts in most cases",
        f"in {(share > 0.96).sum()} of {draws} draws; the worst is {share.min():.1%}",
        bool((share > 0.96).mean() > 0.5),
    )
    method = (
        f"1 user a cell, 46 dBm. `optimum` is the best of {starts:,} random starts at each η; the proof is to 0.1%. "
        f"Chosen: {draws} draws."
    )
    proven = bench.each_draw("proven", bench.design(bench.settings("macro", users_per_cell=1), [{}], "global", draws))
    series = [Series("optimum", "", x, optimum), Series("paper", "", x, paper)]
    series.append(Series("proven optimum", "", x, proven[:, 0, SCALARS.index("ee_nat_per_j_hz")]))
    return Figure("Efficiency against the optimum", method, "channel draw", _EFFICIENCY, series, [claim])


def fig3(bench: Bench) -> Figure:
    """Show the convergence of Algorithm 2 from random starts."""
    draws, starts = _few_draws(bench)
    series, shares = [], []
    for draw in range(draws):
        bench.show(draw, draws, "draws")
        settings = bench.settings("macro", users_per_cell=1, init="random", draw=draw)
        problem = _SCENARIO.problem(settings)
        rates = record_of(solving.solve(problem, "wmmse", settings)).progress.sum_rate_nat_per_s_hz
        best = best_sum_rate(problem, Options(seed=bench.seed, draw=draw, starts=starts))
        shares.append(rates[-1] / best)
        if draw < _TRAJECTORIES_SHOWN:
            series.append(Series("Algorithm 2", f"draw {draw}", np.arange(len(rates), dtype=float), rates))
            series.append(Series("optimum", f"draw {draw}", np.array([0.0, len(rates) - 1]), np.full(2, best)))
    claim = Claim(
        "Algorithm 2 from a random start always reaches over 99% of the best sum rate",
        f"in {sum(share > 0.99 for share in shares)} of {draws} draws; the worst is {min(shares):.1%}",
        bool(min(shares) > 0.99),
    )
    method = (
        f"1 user a cell, 46 dBm, against the best of {starts:,} random starts. "
        f"Chosen: η = 0 and {draws} draws; the plot shows the first {min(draws, _TRAJECTORIES_SHOWN)}."
    )
    return Figure("Convergence of Algorithm 2", method, "round", "sum rate (nat/s/Hz)", series, [claim])


def fig4(bench: Bench) -> Figure:
    """Show energy efficiency against the power limit, for 1 to 4 users a cell."""
    curves = _users_sweep(bench, "ee_nat_per_j_hz")
    leads = np.array([_lead(curves, n)[-1] for n in _USERS])
    added = np.diff([curves["paper", n].y[-1] for n in _USERS])
    claims = [
        _same_at_low_power(curves, "efficiency"),
        Claim("a clear gain over WMMSE at high power", f"{_listed(leads)} at 46 dBm", bool(leads.min() > CLEAR)),
        Claim(
            "efficiency grows with more users, by less each time",
            f"each further user a cell adds {', '.join(f'{step:.4f}' for step in added)} nat/J/Hz at 46 dBm",
            bool(added.min() > 0 and (np.diff(added) < 0).all()),
        ),
        Claim(
            "the gain over WMMSE shrinks with more users",
            f"{_listed(leads)} for 1 to 4 users a cell",
            bool((np.diff(leads) < 0).all()),
        ),
    ]
    method = f"`macro`, {bench.draws or _DRAWS:,} draws. Chosen: 1 to 4 users a cell."
    return Figure("Efficiency by number of users", method, _POWER, _EFFICIENCY, list(curves.values()), claims)


def fig5(bench: Bench) -> Figure:
    """Compare optimised beamforming with power allocation on fixed beamformers, near the cell edge."""
    fixed = ("power-mrt", "power-random")
    rows = _power_sweep(bench, "edge", "macro-edge", ",".join(("paper", "wmmse", *fixed)), [{}])
    curves, inner = _curves(rows, "power_max_dbm", "ee_nat_per_j_hz"), _users_sweep(bench, "ee_nat_per_j_hz")
    claims = []
    for scheme in ("paper", "wmmse"):
        leads = {baseline: _lead(curves, over=baseline, of=scheme) for baseline in fixed}
        value = "; ".join(
            f"over {baseline}, {lead.min():+.1%} to {lead.max():+.1%}" for baseline, lead in leads.items()
        )
        claims.append(
            Claim(f"{scheme} is above both kinds of fixed beamformers", value, bool(np.min([*leads.values()]) > 0))
        )
    rises = [curves[baseline, None].y[-1] / curves[baseline, None].y[-2] - 1 for baseline in fixed]
    drops = [curves[scheme, None].y[-1] / inner[scheme, 2].y[-1] - 1 for scheme in ("paper", "wmmse")]
    edge_lead, inner_lead = _lead(curves)[-1], _lead(inner, 2)[-1]
    claims += [
        Claim(
            "fixed beamformers saturate at high power",
            f"the last 2 dB change them by {_listed(rises)}",
            max(map(abs, rises)) <= SAME,
        ),
        Claim(
            "both methods lose efficiency nearer the cell edge",
            f"they change by {_listed(drops)} at 46 dBm",
            max(drops) < 0,
        ),
        Claim(
            "the gain over WMMSE grows nearer the cell edge",
            f"{inner_lead:.1%} beyond 400 m and {edge_lead:.1%} beyond 415 m, at 46 dBm",
            bool(edge_lead > inner_lead),
        ),
    ]
    method = f"`macro-edge`, {bench.draws or _DRAWS:,} draws. Chosen: 2 users a cell."
    return Figure("Optimised against fixed beamformers", method, _POWER, _EFFICIENCY, list(curves.values()), claims)


def fig6(bench: Bench) -> Figure:
    """Show energy efficiency against the power limit in small cells."""
    powers_dbm = np.arange(20.0, 41.0, 2.0)
    rows = _power_sweep(bench, "small-cell", "small-cell", "paper,wmmse", [{}], powers_dbm)
    curves = _curves(rows, "power_max_dbm", "ee_nat_per_j_hz")
    lead = _lead(curves)[powers_dbm <= 30]
    value = f"it is {lead[0]:+.2%} at 20 dBm and {lead[-1]:+.2%} at 30 dBm"
    claim = Claim("in small cells, a gain over WMMSE already at 20–30 dBm", value, bool(lead.min() > SAME))
    method = f"`small-cell`, {bench.draws or _DRAWS:,} draws. Chosen: 2 users a cell, 20 to 40 dBm."
    return Figure("Efficiency in small cells", method, _POWER, _EFFICIENCY, list(curves.values()), [claim])


def fig7(bench: Bench) -> Figure:
    """Show energy efficiency against the number of antennas."""
    draws = bench.draws or _ANTENNA_DRAWS
    points = [{"antennas": m, "users_per_cell": m // 4} for m in (4, 8, 16, 24, 32)]
    rows = bench.sweep("antennas", bench.design(bench.settings("macro"), points, "paper,wmmse", draws))
    curves = _curves(rows, "antennas", "ee_nat_per_j_hz")
    lead, ends = _lead(curves), [f"{s.scheme} {s.y[0]:.3f} to {s.y[-1]:.3f}" for s in curves.values()]
    rising = all((np.diff(series.y) > 0).all() for series in curves.values())
    claims = [
        Claim("efficiency grows with the antennas", f"{' and '.join(ends)} nat/J/Hz", rising),
        Claim("the gain over WMMSE shrinks with more antennas", _listed(lead), bool((np.diff(lead) < 0).all())),
    ]
    method = f"`macro`, 46 dBm, one user for every four antennas of a BS, {draws:,} draws. Chosen: 4 to 32 antennas."
    return Figure(
        "Efficiency by number of antennas",
        method,
        "antennas of each BS",
        _EFFICIENCY,
        list(curves.values()),
        claims,
    )


def fig8(bench: Bench) -> Figure:
    """Show energy efficiency against the power limit, for three circuit powers."""
    rows = _power_sweep(bench, "circuit", "macro", "paper,wmmse", [{"circuit_power_dbm": p} for p in (30, 35, 40)])
    curves = _curves(rows, "power_max_dbm", "ee_nat_per_j_hz", "circuit_power_dbm", "circuit power {:g} dBm")
    gain = curves["paper", 30].y / curves["paper", 40].y - 1
    together = {p: np.cumprod(np.abs(_lead(curves, p)) <= SAME).sum() for p in (40, 30)}
    parting = [float(_POWERS_DBM[count - 1]) if count else np.nan for count in together.values()]
    claims = [
        Claim(
            "over 100% gain from a circuit power of 40 to one of 30 dBm",
            f"from {gain.min():.0%} to {gain.max():.0%}, by power limit",
            bool(gain.min() > 1),
        ),
        Claim(
            "the point where the methods diverge moves from 42 to 38 dBm",
            f"they agree up to {parting[0]:g} dBm, then up to {parting[1]:g} dBm",
            parting == [42, 38],
        ),
    ]
    method = f"`macro`, {bench.draws or _DRAWS:,} draws. Chosen: 2 users a cell, and a third circuit power of 35 dBm."
    return Figure("Efficiency by circuit power", method, _POWER, _EFFICIENCY, list(curves.values()), claims)


def fig9(bench: Bench) -> Figure:
    """Show the sum rate against the power limit, for 1 to 4 users a cell."""
    curves = _users_sweep(bench, "sum_rate_nat_per_s_hz")
    rises = {s: max(abs(curves[s, n].y[-1] / curves[s, n].y[-2] - 1) for n in _USERS) for s in ("paper", "wmmse")}
    claims = [
        _same_at_low_power(curves, "sum rate"),
        Claim(
            "the sum rate levels off at high power",
            f"the last 2 dB change it by at most {rises['paper']:.1%}, against {rises['wmmse']:.1%} for WMMSE",
            bool(rises["paper"] <= SAME),
        ),
    ]
    method = f"The runs of fig4, {bench.draws or _DRAWS:,} draws."
    return Figure("Sum rate by number of users", method, _POWER, "sum rate (nat/s/Hz)", list(curves.values()), claims)


FIGURES: dict[str, Callable[[Bench], Figure]] = {
    figure.__name__: figure for figure in (fig1, fig2, fig3, fig4, fig5, fig6, fig7, fig8, fig9)
}
