"""Finding the explanation of a run's scheme."""

import ast
from collections.abc import Callable

from coordee.schemes.explanations import algorithm_2, centralised, pricing, without_signalling
from coordee.schemes.explanations.explanation import Explanation, Run, rules_from

BUILT_IN_EXPLANATIONS: dict[str, Callable[[Run], Explanation]] = {
    "paper": algorithm_2.paper,
    "dinkelbach": algorithm_2.dinkelbach,
    "wmmse": algorithm_2.wmmse,
    "power-mrt": algorithm_2.power_control,
    "power-random": algorithm_2.power_control,
    "optimum": algorithm_2.optimum,
    "fast": pricing.fast,
    "track": pricing.track,
    "admm": pricing.admm,
    "central": centralised.central,
    "joint": centralised.joint,
    "global": centralised.global_optimum,
    "uncoordinated": without_signalling.uncoordinated,
    "leakage": without_signalling.leakage,
    "zf": without_signalling.zero_forcing,
    "genie": without_signalling.genie,
}


def declared_in(source: str) -> Explanation:
    """Return the sentences that a user's scheme file gives as a literal `messages_say`.

    The file is parsed and never executed, since a stored run may come from someone else.
    """
    try:
        keywords = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.keyword)]
        (declared,) = [ast.literal_eval(keyword.value) for keyword in keywords if keyword.arg == "messages_say"]
        return Explanation(rules_from({str(word): str(sentence) for word, sentence in dict(declared).items()}))
    except (SyntaxError, TypeError, ValueError):
        return Explanation()
