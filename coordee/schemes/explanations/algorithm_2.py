"""The schemes that are built on the paper's Algorithm 2. Equations have the paper's numbers."""

from dataclasses import replace

from coordee.schemes.explanations import exchange
from coordee.schemes.explanations.explanation import ACROSS, DOWN, UP, Explanation, Quantity, Rule, Run

_OBJECTIVE = "G = Σ α·rate − ηξ·Σ‖w‖²,  F(η) = G − η·static power"
_BEST_KEPT = "each BS transmits with the best precoders that it has kept"


def paper(run: Run, has_fixed_directions: bool = False) -> Explanation:
    new_eta = "{sender} sends {receiver} a new η, the price of power, and has it start from its "
    starts = [
        Rule("restart warm", [DOWN], new_eta + "best precoders so far.", _OBJECTIVE),
        Rule("restart", [DOWN], new_eta + "initial precoders.", _OBJECTIVE),
    ]
    ending = f"The bisection on η has converged, and {_BEST_KEPT}."
    return replace(_algorithm_2(run, starts, ending, has_fixed_directions), bisects=True)


def power_control(run: Run) -> Explanation:
    ending = "The bisection on η has converged. It has chosen only the powers, and no precoder's direction."
    return replace(paper(run, has_fixed_directions=True), ending=ending)


def optimum(run: Run) -> Explanation:
    sentence = "{sender} sends {receiver} η, the price of power, and has it begin from its next random start."
    ending = f"The bisection on η has converged over random starts, and {_BEST_KEPT}. That proves no optimum."
    return replace(_algorithm_2(run, [Rule("restart", [DOWN], sentence, _OBJECTIVE)], ending), bisects=True)


def dinkelbach(run: Run) -> Explanation:
    start = "{sender} has {receiver} report on its initial precoders, whose efficiency will be the first η."
    new_eta = "{sender} sets η to the efficiency reached, and has {receiver} go on updating its precoders."
    rules = [
        Rule("restart", [DOWN], start),
        Rule("eta", [DOWN], new_eta, f"η = {exchange.EFFICIENCY}\n{_update(run)}"),
    ]
    return _algorithm_2(run, rules, f"Dinkelbach's iteration has converged, and {_BEST_KEPT}.")


def wmmse(run: Run) -> Explanation:
    start = "{sender} sends {receiver} η = 0 for the whole run: power costs nothing, so the aim is the sum rate."
    ending = "The weighted sum rate has converged. This scheme does not try to raise the efficiency."
    return _algorithm_2(run, [Rule("restart", [DOWN], start, "G = Σ α·rate")], ending)


def _algorithm_2(run: Run, on_eta: list[Rule], ending: str, has_fixed_directions: bool = False) -> Explanation:
    weighted = "weighted " * run.has_min_rates
    feedback, shared = ("usu", f"{weighted}USUᴴ") if run.has_matrices else ("s", f"s and {weighted}|μ|²")
    changed, update = ("powers", _POWER_UPDATE) if has_fixed_directions else ("precoders", _update(run))
    receivers = "{sender} computes its users' MMSE receivers, and sends {receiver} their " + shared + "."
    passing_on = f"{{sender}} passes on the other cells' {shared}, so that {{receiver}} can update its {changed}."
    rules = [
        *exchange.RULES,
        *on_eta,
        Rule("bracket", [UP], "{sender} sends {receiver} an upper bound on its users' rates, which bounds η."),
        Rule("usu" if run.has_matrices else "mu2", [UP, ACROSS], receivers),
        Rule("s", [UP], "{sender} sends {receiver} its users' s and its power, from which G follows."),
        Rule(feedback, [DOWN], passing_on, update),
        Rule("go", [DOWN], f"{{sender}} has {{receiver}} go on and update its {changed}.", update),
    ]
    return Explanation(
        rules,
        exchange.quantities(run) | _quantities(run),
        exchange.caveat(run, is_robust=False),
        ending,
        on_papers_count=_on_papers_count(run),
    )


def _quantities(run: Run) -> dict[str, Quantity]:
    """Under minimum rates, the value that is sent carries the multiplier, so that α + ν takes the place of α."""
    factor = multiplier = ""
    if run.has_min_rates:
        has_zero_weight = not run.problem.weights.all()
        factor = "(α + ν)/α₀·" if has_zero_weight else "(1 + ν/α)·"
        multiplier = (
            f"\n{'USUᴴ' if run.has_matrices else '|μ|²'} is sent times {factor[:-1]}, where {exchange.MULTIPLIER}"
        )
        multiplier += "; α₀ is α, or the largest weight where α = 0" * has_zero_weight
    found = {"bracket": Quantity("its part of η_max", "nat/s/Hz")}
    if run.has_matrices:
        return found | {
            "s": Quantity("det S", "", f"{exchange.RECEIVE_FILTERS},  rate = log det S"),
            "usu": Quantity(f"{factor}USUᴴ", "1/W", exchange.RECEIVE_FILTERS + multiplier),
        }
    return found | {
        "s": Quantity("s", "", "s = 1 + signal/(interference + noise)"),  # (20) and (21)
        "mu2": Quantity(f"{factor}|μ|²", "1/W", f"μ = hᴴw/(signal + interference + noise){multiplier}"),  # (19)
    }


_POWER_UPDATE = "p = α·(1 − 1/s)/(ηξ + λ + Σ α·s·|μ|²·|hᴴv|²), summed over the other users, for the fixed direction v"


def _update(run: Run) -> str:
    """Return equation (28)."""
    weight = "(α + ν)" if run.has_min_rates else "α"
    if run.has_matrices:
        return f"W = {weight}·(Σ {weight}·HᴴUSUᴴH + (ηξ + λ)I)⁻¹·HᴴUS"
    return f"w = {weight}·s·μ·(Σ {weight}·s·|μ|²·hhᴴ + (ηξ + λ)I)⁻¹·h"


def _on_papers_count(run: Run) -> str:
    if run.has_matrices or run.is_time_varying:
        return ""
    reason = (
        "The formula counts each quantity once, as if it were broadcast. A link joins two nodes, so every BS that "
        "needs a value gets its own copy, and each start takes an exchange too."
    )
    reductions = {"topology", "report_users", "neighbours", "controller_host", "dropout_bs"}
    if not reductions.isdisjoint(run.options.changed()):
        return reason
    cells, users = run.problem.cells, run.problem.users
    scalars, term = (2 * cells, "2K") if run.has_min_rates else (cells, "K")  # each BS's power, and its least share
    extras = ", apart from resends and quantisers' ranges" if run.options.loss or run.options.quantised else ""
    return (
        f"{reason} A round in a star carries 3KN + {term} = {3 * cells * users + scalars:,} reals{extras}, "
        f"where the formula has 3N = {3 * users:,}."
    )
