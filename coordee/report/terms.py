"""The glossary, which the replay carries with it. A test holds the primer's to this one."""

from collections.abc import Sequence

from coordee.report.glossary import built_in_scheme
from coordee.results.result import Result, record_of
from coordee.settings.options import OPTIONS

TERMS = {
    "α": "A user's weight in the sum of rates; 1 unless you set it",
    "backhaul": "The links that carry messages between the nodes. Each has a latency and a rate",
    "beam, precoder": "The complex weights w, one for each antenna, with which a BS sends to one user",
    "bracket": "The interval that is known to hold the best η. Each outer step halves it",
    "BS": "A base station: the antennas that serve one cell",
    "busy": "A user is busy while it has data to receive, and else idle",
    "cable, wire": "A cable joins two sites of the backhaul. A wire is one of its directions, and has a queue",
    "channel": "The complex gains h from a BS's antennas to a user, which receives h·w from the beam w",
    "controller": "A node with no antennas, which the BSs report to",
    "draw, drop": "One random placing of the users, with their channels. A drop is a draw that runs in time",
    "efficiency": "The weighted sum of rates over all the power drawn, in bit/J",
    "η, eta": "A guess at the best efficiency, and so the rate that one more watt has to earn",
    "exchange": "The messages that tell how good the beams in use are",
    "F": "G less η times the idle power. Above 0, that η can be beaten",
    "flop": "One operation on real numbers. Work is counted in these",
    "G": "The weighted sum of rates less η times the power that the amplifiers draw. Rounds raise it",
    "genie": "A yardstick that knows every channel and all traffic, at once and for free",
    "κ₁, κ₂": "In the paper's count of its messages: the outer steps, and the mean rounds in each",
    "λ": "A further price on power, just high enough to keep a BS within its limit",
    "latency": "The time that a message takes to cross a cable, however short it is",
    "leak, interference": "Power from one user's beam that reaches another user",
    "mesh, star": "In a mesh the BSs send to each other. In a star all messages pass through the controller",
    "MRT": "Maximum-ratio transmission: a beam that points straight at its user, whatever it leaks",
    "μ, mu2": "A user's receiver: its signal's amplitude over all the power that it gets. mu2 is its squared size",
    "nat": "One bit is 0.69 nats. A rate of ln(1 + SINR) is in nat/s/Hz",
    "outer step": "The rounds that are spent on one value of η",
    "P_c, P_0": "The power that each antenna's circuits draw, and that each BS draws, even when it sends nothing",
    "payload, header": "A message's values, and the bytes that address it",
    "price": "The rate that a user loses to one more watt of interference",
    "quantised, ≈": "Rounded to a few bits before it is sent",
    "rank": "One process of an MPI job",
    "round": "One update of the beams",
    "s": "1 + a user's SINR. Its logarithm is the user's rate",
    "SINR, SNR": "A user's signal over its interference plus noise; and over its noise alone",
    "slot": "A step of time, 1 ms unless you set it, in which channels, traffic and beams stay as they are",
    "SLSQP": "A general optimiser in SciPy, which the tests use as an independent rival",
    "sounding": "A BS's measurement of its own channels",
    "still, in time": "A still run has one set of channels. In a run in time, channels and traffic change by the slot",
    "tag": "A word in a message's header, which costs no payload",
    "unserved": "A user with less than a thousandth of the best user's rate",
    "ξ": "The watts that an amplifier draws for each watt that it sends",
}
_IN_MESSAGES = {  # the built-in schemes' tags, and those of their kinds of value that are no terms
    "keep": "A tag: remember the beams in use as the answer so far",
    "best-so-far": "A tag: remember the beams in use, in case the run is cut short",
    "cut-short": "A tag: a budget has ended the run, so use the best beams so far",
    "restart": "Go back to the starting beams, or try another start",
    "warm": "A tag: start from the best beams so far",
    "go": "Go on, and update the beams",
    "damp": "A flag: take a shorter step from now on",
    "done": "A flag: this BS would stop",
    "retreat": "Take back half of the last step",
    "stop": "The order to end the run",
    "trapped": "A flag: this BS sees signs of a poor local optimum",
    "range": "The scale on which the sender rounds its values",
    "power": "The watts that a BS sends",
    "rate": "What users receive, as ln(1 + SINR). In a message, the weighted sum over a cell",
    "target": "The leak that a user's own BS plans for",
    "leak_price": "A price, relative to the noise",
    "usu": "USUᴴ, which stands for s and mu2 where a user has several antennas",
    "floor_share": "The least share of its floor that a user of the cell gets",
    "users": "The users that the sender will report on",
    "serves": "A flag for each user of another cell: whether this BS takes part in serving it",
    "channels": "All of a BS's channels",
    "precoders": "All of a BS's beams",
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
            for word in (*form.tag.split(), *(part.kind for part in form.parts)):
                words[word] = _IN_MESSAGES.get(word, "") if scheme else "A word of your own scheme's messages"
        terms |= {word: words[word].replace("`", "").lstrip("† ") for word in sorted(words) if word not in listed}
    return terms
