"""What the schemes that use `protocol/exchange.py` have in common."""

from coordee.schemes.explanations.explanation import ACROSS, DOWN, UP, Quantity, Rule, Run

EFFICIENCY = "Σ α·rate / (ξ·Σ‖w‖² + static power)"
MULTIPLIER = "ν ≥ 0 is the multiplier of the user's minimum rate"
RECEIVE_FILTERS = "U = (total covariance)⁻¹·HW,  S = I + (HW)ᴴ·(interference + noise)⁻¹·HW"
AS_RECEIVED = "Other cells' interference counts as it was last received."
EXPECTED_POWERS = "Each |hᴴw|² is its expectation, given the BS's CSI."
POWER = Quantity("power", "W", "power = Σₖ ‖wₖ‖²")
SHARED = {"eta": Quantity("η", "nat/J/Hz"), "range": Quantity("quantisers' range, log₁₀ SNR")}


def quantities(run: Run) -> dict[str, Quantity]:
    share = "least share = min(1, minₙ rateₙ / minimum rateₙ)"
    margin = ", with a margin for inexact messages" if run.has_inexact_messages else ""
    found = SHARED | {"floor_share": Quantity("least share of a minimum rate, capped at 1", "", share + margin)}
    if run.has_matrices:
        covariance = "interference covariance at user n = Σₖ HₙWₖ·(HₙWₖ)ᴴ"
        return found | {
            "interference": Quantity("interference covariance", "W", covariance),
            "power": Quantity("power", "W", "power = Σₖ ‖Wₖ‖²"),
        }
    interference = Quantity("interference", "W", "interference at user n = Σₖ |hₙᴴwₖ|²")
    return found | {"interference": interference, "power": POWER}


RULES = (
    Rule("stop", [DOWN], "{sender} stops {receiver}, which returns to the best precoders that it has kept."),
    Rule(
        "interference",
        [UP],
        "{sender} reports to {receiver} the interference that it causes in other cells, and its power.",
    ),
    Rule("interference", [ACROSS], "{sender} sends {receiver} the interference that it causes in that cell."),
    Rule(
        "interference",
        [DOWN],
        "{sender} sends {receiver} the total interference that other BSs have reported for its users.",
        "total at user n = Σ of the other BSs' reports",
    ),
    Rule("users", [ACROSS], "{sender} sends {receiver} the list of that cell's users on which it will report."),
)


def caveat(run: Run, is_robust: bool) -> str:
    """Say how a BS's knowledge differs from the true values. A robust scheme allows for its CSI's error."""
    csi = EXPECTED_POWERS if is_robust else "h is the BS's CSI estimate."
    sentences = {
        csi: run.has_inexact_csi,
        "The CSI is that of the slot in which this pass began.": run.is_time_varying,
        "h and w are coordinates in the span of the BS's channels.": run.uses_subspace,
        AS_RECEIVED: run.has_inexact_messages,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)
