"""The schemes that exchange interference prices: `fast`, `track` and `admm`."""

from coordee.schemes.explanations import exchange
from coordee.schemes.explanations.explanation import ACROSS, DOWN, UP, Explanation, Quantity, Rule, Run, rules_from
from coordee.schemes.registry import find

_RATE = Quantity("rate", "nat/s/Hz", "rate = Σ α·log(1 + SINR)")


def fast(run: Run) -> Explanation:
    constraint = ", subject to the minimum rates" if run.has_min_rates else ""
    eta = "the efficiency just reported" if run.has_min_rates else "the best efficiency reported so far"
    response = f"maximise Σ α·rate − cost of interference − ηξ·power{constraint}\nη is {eta}"
    responding = "and {receiver} moves towards its best response."
    rules = [
        *exchange.RULES,
        Rule("retreat", [DOWN], "The efficiency has fallen, so {sender} has {receiver} take back half of its step."),
        Rule("restart", [DOWN], "{sender} has {receiver} try again from another start."),
        Rule("price", [UP, ACROSS], "{sender} sends {receiver} what interference costs each of its users."),
        Rule("price", [DOWN], "{sender} passes on the other cells' prices and η, " + responding, response),
        Rule("rate", [UP], "{sender} reports its sum rate and its power to {receiver}."),
        Rule("go", [DOWN], "{sender} sends η, " + responding, response),
    ]
    rate = _RATE._replace(formula="rate = Σ α·log det S") if run.has_matrices else _RATE
    return Explanation(
        rules,
        exchange.quantities(run) | {"price": Quantity("price", "1/W", _price(run)), "rate": rate},
        exchange.caveat(run, is_robust=True),
        "The best responses have stopped gaining, and each BS transmits with the best precoders that it has kept.",
    )


def _price(run: Run) -> str:
    if run.has_matrices:
        return f"price = α·USUᴴ,  {exchange.RECEIVE_FILTERS}"
    if run.has_min_rates:
        held = "(α + ν)·s·|μ|² as its last best response planned"
        return f"price = α·s·|μ|², or where ν > 0, the larger of that and {held}\n{exchange.MULTIPLIER}"
    return "price = α·s·|μ|² = α·SINR/(signal + interference + noise)"


def track(run: Run) -> Explanation:
    weight, multiplier = ("(α + ν)", f"; {exchange.MULTIPLIER}") if run.has_min_rates else ("α", "")
    price = f"price = running mean of {weight}·s·|μ|², at first α/noise{multiplier}"
    quantities = exchange.SHARED | {
        "price": Quantity("mean price", "1/W", price),
        "interference": Quantity("mean interference", "W", "interference = (running mean of √Σₖ |hᴴwₖ|²)²"),
        "rate": Quantity("mean rate", "nat/s/Hz"),
        "power": Quantity("mean power", "W"),
        "busy": Quantity("active"),
    }
    return Explanation(
        rules_from(find("track").about.messages_say),
        quantities,
        f"{exchange.AS_RECEIVED} {exchange.EXPECTED_POWERS * run.has_inexact_csi}",
        when_silent="Each BS responds to the last values that it has received.",
        signals_activity=True,
    )


def admm(run: Run) -> Explanation:
    price = "price = α·signal/(d·(signal + d)), where d = 1 + own cell's interference + Σ targets, all over the noise"
    quantities = {
        "leak": Quantity("interference", "× noise", "interference at user n = Σₖ |hₙᴴwₖ|²/noise"),
        "target": Quantity("target", "× noise"),
        "leak_price": Quantity("price", "1/noise", price),
        "rate": _RATE,
        "power": exchange.POWER,
    }
    return Explanation(
        rules_from(find("admm").about.messages_say),
        quantities,
        exchange.caveat(run, is_robust=True),
        "The efficiency has stopped rising, and each BS transmits with its last precoders.",
    )
