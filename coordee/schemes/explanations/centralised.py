"""The schemes in which the controller gathers the CSI and returns the precoders."""

from dataclasses import replace

from coordee.schemes.explanations.explanation import DOWN, UP, Explanation, Quantity, Rule, Run

_TRANSMITTING = "Each BS transmits with the precoders that the controller has sent."


def central(run: Run) -> Explanation:
    csi = "channels predicted from the reports" if run.options.predict else "reported CSI"
    work = f"has run the scheme {run.options.solver} by itself on the {csi}"
    return _gathering(run, work, f"{_TRANSMITTING} They come from a local search, which proves no optimum.")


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


def _gathering(run: Run, work: str, ending: str) -> Explanation:
    rules = [
        Rule("channels", [UP], "{sender} sends {receiver} its CSI: its channels to every user."),
        Rule("busy", [UP], "{sender} reports to {receiver} which of its users are active."),
        Rule("precoders", [DOWN], f"{{sender}} {work}, and sends {{receiver}} its precoders."),
    ]
    quantities = {"channels": Quantity("channels"), "precoders": Quantity("precoders"), "busy": Quantity("active")}
    return Explanation(rules, quantities, ending=ending, signals_activity=True)
