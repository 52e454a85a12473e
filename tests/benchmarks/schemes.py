"""The tables of docs/backhaul.md. About ten minutes: python tests/benchmarks/schemes.py"""

import tempfile

import coordee

DRAWS = 500
BEST_KNOWN = "fast:starts=10:tolerance=1e-5"
COSTS = (("rounds", 1), ("signalling_bits", 0))


def means(preset, schemes, draws=DRAWS, **settings):
    with tempfile.TemporaryDirectory() as folder:
        rows = coordee.sweep(preset, schemes=schemes, draws=draws, out=folder, **settings)
    return [{name.removesuffix("_mean"): value for name, value in row.items()} for row in rows]


def against_paper(name, preset, schemes, **settings):
    rows = means(preset, ["paper", *schemes], **settings)
    paper = rows[0]
    for row in rows:
        efficiency = row["ee_nat_per_j_hz"] / paper["ee_nat_per_j_hz"] - 1
        costs = [
            f"{row[key]:,.{digits}f} | {paper[key] / row[key]:,.0f}" if row[key] else "0 | " for key, digits in COSTS
        ]
        print(f"| {name} | `{row['scheme']}` | {efficiency:+.2%} | {' | '.join(costs)} |", flush=True)


def limited_reports(cells):
    rows = means("macro", ["fast", *(f"fast:report_users={n}" for n in (12, 6))], draws=20, cells=cells)
    for row in rows:
        exchanges = row["rounds"] + row["outer_steps"]
        share = row["ee_nat_per_j_hz"] / rows[0]["ee_nat_per_j_hz"]
        print(f"| {cells} | `{row['scheme']}` | {row['signalling_bits'] / cells / exchanges:,.0f} | {share:.1%} |")


if __name__ == "__main__":
    print("| scenario | scheme | efficiency against paper | rounds | times fewer | bits | times fewer |")
    others = ["paper:warm_start=true", "dinkelbach", "central", "uncoordinated"]
    quantised = ["fast:bits=8", "fast:bits=4", "fast:bits=3:topology=mesh", "fast:bits=2:topology=mesh:max_rounds=2"]
    impaired = ["fast:loss=0.3", "fast:delay_rounds=1"]
    against_paper("`macro`", "macro", [*others, "fast", *quantised, *impaired, BEST_KNOWN])
    for users in (1, 4):
        against_paper(f"`macro`, {users} a cell", "macro", ["fast"], users_per_cell=users)
    against_paper("`macro`, 30 dBm", "macro", ["fast"], power_max_dbm=30)
    against_paper("`small-cell`", "small-cell", ["fast", BEST_KNOWN])
    print("\n| cells | scheme | bits a BS and exchange | efficiency |")
    for count in (7, 19, 57):
        limited_reports(count)
