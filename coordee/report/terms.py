"""The glossary, which the replay carries with it. A test holds the primer's equal to it."""

from collections.abc import Sequence

from coordee.report.glossary import built_in_scheme
from coordee.results.result import Result, record_of
from coordee.settings.options import OPTIONS

TERMS = {
    "α": "A user's weight in the sum of rates; 1 unless you set it",
    "active, inactive": "A user is active while it has data to receive",
    "backhaul": "The links that carry messages between the nodes. Each has a latency and a rate",
    "bottleneck": "The direction of a link with the highest load",
    "bracket": "The interval in which the bisection searches for the best η. Each outer step halves it",
    "BS": "A base station: the antennas that serve one cell",
    "channel": "The complex gains h from a BS's antennas to a user, which receives hᴴw from the precoder w",
    "collective": "An MPI call that all ranks make together, such as Bcast or Allreduce",
    "controller": "A node with no antennas, to which the BSs report",
    "coordinated beamforming": "One BS serves each user, and the BSs choose their precoders together",
    "CSI": "Channel state information: what a node knows of the channels. A BS estimates its own from pilots",
    "dBm": "A power in decibels above one milliwatt, so 30 dBm is 1 W",
    "draw, drop": "One random placing of the users, with their channels. A drop is a draw of a time-varying run",
    "efficiency": "Energy efficiency: the weighted sum of rates over all the power drawn, in bit/J",
    "η, eta": "A trial value of the efficiency, and so the rate that one more watt has to earn",
    "exchange": "The messages by which the nodes evaluate the precoders in use",
    "F": "G less η times the static power. It is above 0 if the precoders' efficiency is above η",
    "flop": "One operation on real numbers. Computation is counted in these",
    "G": "The weighted sum of rates less η times the power that the amplifiers draw. Rounds aim to raise it",
    "genie": "A reference that knows every channel and all traffic, at once and at no cost",
    "interference": "Power from one user's precoder that reaches another user",
    "Jain's index": "A measure of fairness: 1 if all N users have equal rates, and 1/N if only one has any",
    "joint transmission": "Several BSs transmit to one user coherently. Each needs a copy of the user's data",
    "κ₁, κ₂": "In the paper's count of its overhead: the outer steps, and the mean rounds in each",
    "λ": "The multiplier of a BS's power limit: a further price on power, just high enough to meet that limit",
    "latency": "The time that a message takes to cross a link, however short the message is",
    "link": "It joins two sites of the backhaul. Each of its two directions has a queue",
    "load": "Of a link: the bits offered to one direction, over what it can carry. Of users: the share active",
    "mesh, star": "In a mesh the BSs send to each other. In a star all messages pass through the controller",
    "minimum rate": "A QoS constraint: the rate that a user must get",
    "MRT": "Maximum-ratio transmission: a precoder that is matched to its user's channel, whatever it interferes with",
    "μ, mu2": "A one-antenna user's MMSE receiver: signal amplitude over all received power. mu2 is its squared size",
    "nat": "One bit is 0.69 nats. A rate of ln(1 + SINR) is in nat/s/Hz",
    "ν": "The multiplier of a user's minimum rate. Its BS adds it to the weight α, as far as that rate needs",
    "outage": "A time in which a link is down. Messages wait in its queues until it is up again",
    "outer step": "The rounds that are spent on one value of η, or on one start",
    "payload, header": "A message's values, and the bytes that address it",
    "precoder, beamformer": "The complex weights w, one for each antenna, with which a BS transmits to one user",
    "price": "The weighted rate that a user loses to one more watt of interference",
    "quantised, ≈": "Rounded to a few bits before it is sent",
    "rank": "One process of an MPI job",
    "round": "One update of the precoders",
    "s": "The MSE weight, whose logarithm is the user's rate: 1 + SINR, or det S for a user with several antennas",
    "shared data": "The copies of the users' data that joint transmission sends over the backhaul",
    "SINR, SNR, INR": "A user's signal over interference plus noise; signal over noise; and interference over noise",
    "slot": "A step of time, 1 ms unless you set it, in which channels, traffic and precoders stay as they are",
    "SLSQP": "A general optimiser in SciPy, which the tests use as an independent baseline",
    "static, time-varying": "A static run has one set of channels. In a time-varying run, they change by the slot",
    "static power, P_c, P_0": "The power that each antenna's circuits and each BS draw, even when nothing is sent",
    "straggler": "The node for whose message the others wait longest",
    "tag": "A word in a message's header, which costs no payload",
    "unserved": "A user with less than a thousandth of the best user's rate",
    "ξ": "The watts that an amplifier draws for each watt that it transmits",
}
_IN_MESSAGES = {  # the built-in schemes' tags, and those of their kinds of value that are no terms
    "keep": "A tag: remember the precoders in use as the answer so far",
    "best-so-far": "A tag: remember the precoders in use, in case the run is cut short",
    "cut-short": "A tag: a budget has ended the run, so use the best precoders so far",
    "restart": "Go back to the initial precoders, or try another start",
    "warm": "A tag: start from the best precoders so far",
    "go": "Go on, and update the precoders",
    "busy": "Flags: which users are active",
    "damp": "A flag: take a shorter step from now on",
    "done": "A flag: this BS would stop",
    "retreat": "Take back half of the last step",
    "stop": "The command to end the run",
    "trapped": "A flag: this BS sees signs of a poor local optimum",
    "range": "The scale on which the sender quantises its values",
    "power": "The watts that a BS transmits",
    "rate": "In a message, the weighted sum of a cell's rates",
    "leak": "The interference that a BS causes at another cell's user, over the noise",
    "target": "The interference that a user's own BS plans for",
    "leak_price": "A price, relative to the noise",
    "usu": "USUᴴ, from the receive filter U and the MSE weight matrix S of a user with several antennas",
    "floor_share": "The least share of its minimum rate that a user of the cell gets, capped at 1",
    "users": "The users of other cells on which the sender reports",
    "serves": "A flag for each user of another cell: whether this BS takes part in serving it",
    "channels": "A BS's CSI",
    "precoders": "All of a BS's precoders",
}


def terms_for(results: Sequence[Result]) -> dict[str, str]:
    """Return the glossary, and after it the schemes, settings, tags and kinds of value of these runs."""
    terms, listed = dict(TERMS), {word for term in TERMS for word in term.split(", ")}
    for result in results:
        record, scheme = record_of(result), built_in_scheme(result)
        own = scheme.accepts.own_settings if scheme else {}
        words = {result.summary()["scheme"].partition(":")[0]: scheme.about.sentence if scheme else "Your own scheme"}
        words |= {name: OPTIONS[name].meaning for name in record.options.changed() if name != "own"}
        words |= {name: own[name].meaning for name in record.options.own or () if name in own}
        for form in {record.ledger.forms[number] for number in set(record.ledger["form"][record.ledger.signalling])}:
            if form.is_of_mpi_call:
                words[form.kind] = "An MPI call of your program, or a message that MPI sends for one"
                continue
            for word in (*form.tag.split(), *(part.kind for part in form.parts)):
                words[word] = _IN_MESSAGES.get(word, "") if scheme else "A word of your own scheme's messages"
        terms |= {word: words[word].replace("`", "").lstrip("† ") for word in sorted(words) if word not in listed}
    return terms
