"""The schemes that send no messages."""

from coordee.schemes.explanations.explanation import Explanation, Run


def uncoordinated(run: Run) -> Explanation:
    return _always("Each BS chooses precoders for its own cell's efficiency, as if no other cell existed.")


def leakage(run: Run) -> Explanation:
    return _always("Each BS limits its interference at other cells' users by prices that it guesses.")


def zero_forcing(run: Run) -> Explanation:
    return _always("Each BS nulls its interference at some users, and sets powers for its own cell's efficiency.")


def genie(run: Run) -> Explanation:
    return _always("The genie is a reference: it searches with every true channel, known at once and at no cost.")


def _always(sentence: str) -> Explanation:
    return Explanation(ending=f"{sentence} No message is sent.", when_silent=sentence)
