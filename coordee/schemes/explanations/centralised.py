"""The schemes in which the controller gathers the CSI and returns the precoders."""

from dataclasses import replace

from coordee.schemes.explanations.explanation import DOWN, UP, Explanation, Quantity, Rule, Run

_TRANSMITTING = "Each BS transmits with the precoders that the controller has sent."
_LOCAL = "The search is local, and proves no optimum."
_USERS_IN_A_BYTE = 256


def central(run: Run) -> Explanation:
    work = f"has run the scheme {run.options.solver} by itself on the {_csi(run)}"
    return _gathering(run, work, f"{_TRANSMITTING} {_LOCAL}")


def joint(run: Run) -> Explanation:
    cells = run.problem.cells
    size = min(run.options.cluster_size or cells, cells)
    clusters = "one BS" if size == 1 else f"all {cells} BSs" if size == cells else f"{size} BSs"
    work = f"has searched, with {clusters} for each user, on the {_csi(run)}"
    how = "Each user is served by its own BS alone." if size == 1 else f"Up to {size} BSs transmit to each user."
    return _gathering(run, work, f"{_TRANSMITTING} {how} {_LOCAL}", "its part of the precoders")


def _csi(run: Run) -> str:
    return "channels predicted from the reports" if run.options.predict else "reported CSI"


def global_optimum(run: Run) -> Explanation:
    gap = run.summary.get("gap")
    if not isinstance(gap, float):  # the run ended before the search did
        return _gathering(run, "has searched by branch and bound", "")
    bound = f"a gap of {100 * gap:.3g}% to the proven upper bound"
    if run.summary["stopped_by"] != "max_work":
        ending = f"Branch and bound has ended with {bound}. {_TRANSMITTING}"
        return _gathering(run, f"has searched by branch and bound down to {bound}", ending)
    ending = f"Branch and bound was stopped by max_work with {bound}, so these precoders may not be optimal."
    found = _gathering(run, f"has stopped its search at max_work, with {bound}", "")
    return replace(found, ending_by_setting={"max_work": ending})


def _gathering(run: Run, work: str, ending: str, answer: str = "its precoders") -> Explanation:
    basis = ", as coordinates in a basis of their span where that is shorter" * run.uses_subspace
    reporting = "{sender} sends {receiver} its CSI: its channels to "
    rules = [
        Rule("channels users", [UP], f"{reporting}its own users and the others that it lists{basis}."),
        Rule("channels", [UP], f"{reporting}every user{basis}."),
        Rule("busy", [UP], "{sender} reports to {receiver} which of its users are active."),
        Rule("precoders", [DOWN], f"{{sender}} {work}, and sends {{receiver}} {answer}."),
    ]
    quantities = {
        "busy": Quantity("active"),
        "users": Quantity("users" if run.problem.users <= _USERS_IN_A_BYTE else "bytes of the users' numbers"),
        "slot": Quantity("slot of the answered report"),
    }
    if run.uses_subspace:
        quantities |= {kind: Quantity(f"coordinates of {kind}") for kind in ("channels", "precoders")}
    return Explanation(rules, quantities, ending=ending, signals_activity=True)
