"""The schemes that send nothing, on many draws or slots."""

from typing import Any

import numpy as np

from coordee.compiling.marks import compiled
from coordee.engine.beams import Facts, cells_of, store
from coordee.model import starts
from coordee.model.problem import Problem
from coordee.model.units import Complexes


def _solve(channels: Any, facts: Any, own_idle_w: Any, spares_others: bool, answers: Any) -> None:
    for draw in range(len(channels)):
        for j, cell in enumerate(cells_of(channels[draw], facts)):
            if spares_others:
                precoders = starts.unaided(cell, facts.noise_w, facts.idle_power_w / len(own_idle_w))
            else:
                precoders = starts.selfish(cell, own_idle_w[j])
            store(cell, precoders, answers[draw])


_compiled = compiled("the silent schemes")(_solve)


def precoders_for(problem: Problem, channels: Complexes, spares_others: bool) -> Complexes:
    answers = np.zeros((len(channels), *channels.shape[2:]), complex)
    _compiled(np.array(channels, order="C"), Facts.of(problem), problem.cell_idle_power_w, spares_others, answers)
    return answers
