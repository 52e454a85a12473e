"""Plain sentences on what each message is for, shared by `--explain` and the replay."""

from typing import NamedTuple

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.frames import Form
from coordee.results.result import Result, record_of
from coordee.runtime.scheme import Scheme
from coordee.schemes.registry import BUILT_IN, find


class Gloss(NamedTuple):
    sentence: str  # with {sender} and {receiver}
    formula: str


# The symbol and unit of each kind of value.
_KINDS = {
    "interference": ("interference", "W"),
    "power": ("power", "W"),
    "s": ("s", ""),
    "mu2": ("|μ|²", "1/W"),
    "eta": ("η", "nat/J/Hz"),
    "price": ("price", "1/W"),
    "rate": ("rate", "nat/s/Hz"),
    "usu": ("USUᴴ", "1/W"),
    "range": ("quantisers' range, log₁₀ SNR", ""),
    "floor_share": ("least share of a floor", ""),
    "bracket": ("its part of η_max", "nat/s/Hz"),
    "leak": ("leak", "× noise"),
    "target": ("target", "× noise"),
    "leak_price": ("price", "1/noise"),
}

_RECEIVERS = "s = 1 + signal/(interference + noise),  μ = hᴴw/total power"
_UPDATE = "w = α·s·μ·(Σ α·s·|μ|²·hhᴴ + (ηξ + λ)I)⁻¹·h"
_MATRICES = "U = (total covariance)⁻¹·HW,  S = I + WᴴHᴴ·(interference + noise)⁻¹·HW"
_LEAKAGE = "interference at user n = Σₖ |hₙᴴwₖ|²"
_PRICE = "price = α·s·|μ|² = −∂(α·rate)/∂interference"
_RESPONSE = "maximise Σ α·rate − cost of interference − ηξ·power"

# Looked up by a kind or tag in the message, then by who speaks: up to the controller, down, or across.
_GLOSSES = {
    ("stop", "down"): Gloss("{sender} tells {receiver} to stop and use the best precoders kept.", ""),
    ("retreat", "down"): Gloss(
        "{sender} tells {receiver} that efficiency fell, so it takes back half of its step.", ""
    ),
    ("interference", "up"): Gloss(
        "{sender} reports to {receiver} the interference that it causes in other cells, and its power.",
        _LEAKAGE,
    ),
    ("interference", "across"): Gloss(
        "{sender} tells {receiver} the interference that it causes at that cell's users.", _LEAKAGE
    ),
    ("interference", "down"): Gloss(
        "{sender} tells {receiver} how much interference from the other cells reaches its users.",
        "total at user n = Σ of the other BSs' reports",
    ),
    ("usu", "up"): Gloss("{sender} works out its users' receivers and reports them to {receiver}.", _MATRICES),
    ("usu", "across"): Gloss("{sender} works out its users' receivers and tells {receiver}.", _MATRICES),
    ("usu", "down"): Gloss(
        "{sender} passes on the other cells' USUᴴ, so that {receiver} can update its precoders.",
        "W = α·(Σ α·HᴴUSUᴴH + (ηξ + λ)I)⁻¹·HᴴUS",
    ),
    ("bracket", "up"): Gloss("{sender} tells {receiver} the most that its users could get, to bound η.", ""),
    ("s", "up"): Gloss("{sender} works out its users' receivers and reports them to {receiver}.", _RECEIVERS),
    ("s", "across"): Gloss("{sender} works out its users' receivers and tells {receiver}.", _RECEIVERS),
    ("s", "down"): Gloss(
        "{sender} passes on the other cells' s and |μ|², so that {receiver} can update its precoders.",
        _UPDATE,
    ),
    ("price", "up"): Gloss("{sender} tells {receiver} what interference costs each of its users.", _PRICE),
    ("price", "across"): Gloss("{sender} tells {receiver} what interference costs each of its users.", _PRICE),
    ("price", "down"): Gloss(
        "{sender} passes on the other cells' prices and η, and {receiver} gives its best response.", _RESPONSE
    ),
    ("rate", "up"): Gloss("{sender} reports its sum rate and its power to {receiver}.", "rate = Σ α·log s"),
    ("go", "down"): Gloss("{sender} tells {receiver} to go on and update its precoders.", ""),
    ("eta", "down"): Gloss(
        "{sender} gives {receiver} a new η, the price of power, and has it start afresh.",
        "G = Σ α·rate − ηξ·Σ‖w‖²,  F(η) = G − η·idle power",
    ),
    ("restart", "down"): Gloss("{sender} has {receiver} try again from another start.", ""),
    ("channels", "up"): Gloss("{sender} sends all of its channels to {receiver}.", ""),
    ("busy", "up"): Gloss("{sender} tells {receiver} which of its users are busy.", ""),
    ("precoders", "down"): Gloss("{sender} has solved the whole problem, and sends {receiver} its precoders.", ""),
    ("users", "across"): Gloss("{sender} tells {receiver} which of that cell's users it will report on.", ""),
}

DIRECTIONS = ("up", "down", "across")


def built_in_scheme(result: Result) -> Scheme | None:
    """Return the scheme of a run, unless it was a user's own."""
    name = result.summary()["scheme"].partition(":")[0]
    return find(name) if name in BUILT_IN and not record_of(result).scheme_source else None


def symbol_and_unit(kind: str, built_in: Scheme | None) -> tuple[str, str]:
    return _KINDS.get(kind, (kind, "")) if built_in else (kind, "")


def direction(sender: int, receiver: int) -> str:
    return "up" if receiver == CONTROLLER else "down" if sender == CONTROLLER else "across"


def gloss(form: Form, way: str, built_in: Scheme | None, is_resent: bool = False) -> Gloss:
    """Explain a message. A user's scheme may mean anything by a name, so it only gets a description."""
    words = {part.kind for part in form.parts} | set(form.tag.split())
    contents = (
        (" and ".join(part.kind for part in form.parts) or "an empty message").replace("{", "(").replace("}", ")")
    )
    if is_resent:
        return Gloss(f"{{sender}} sends {{receiver}} again what was lost and must arrive: {contents}.", "")
    for word, sentence in built_in.about.messages_say.items() if built_in else ():
        if word in words:
            return Gloss(sentence, _PRICE if "price" in words and way != "down" else "")
    for (word, speaker), found in _GLOSSES.items():
        if built_in and word in words and speaker == way:
            return found
    return Gloss(f"{{sender}} sends {{receiver}} {contents}.", "")
