"""Ting's bulk/surface capacitor model, and the circuit with one RC pair that behaves exactly like it."""

from typing import NamedTuple

import numpy as np

from socml._utils.jit import Floats


class BulkSurface(NamedTuple):
    """Two capacitors in parallel, each behind its own resistor, and a resistor in series with both."""

    bulk_f: Floats
    surface_f: Floats
    end_ohm: Floats
    surface_ohm: Floats
    terminal_ohm: Floats


class Modes(NamedTuple):
    """The charge that both capacitors hold is one mode, and the charge moving between them is the other."""

    total_f: Floats
    r0_ohm: Floats
    r1_ohm: Floats
    tau_s: Floats


def to_modes(values: BulkSurface) -> Modes:
    total_f, loop_ohm = values.bulk_f + values.surface_f, values.end_ohm + values.surface_ohm
    r0_ohm = values.terminal_ohm + values.end_ohm * values.surface_ohm / loop_ohm
    r1_ohm = loop_ohm * (values.end_ohm / loop_ohm - values.surface_f / total_f) ** 2
    return Modes(total_f, r0_ohm, r1_ohm, loop_ohm * values.bulk_f * values.surface_f / total_f)


def from_modes(modes: Modes) -> BulkSurface:
    """A log shows only four of the five values, so the two branch resistors are made equal, as Ting's are.

    Where that would need a negative terminal resistor, it is made zero instead.
    """
    capacitive_ohm, r1_ohm = modes.tau_s / modes.total_f, np.maximum(modes.r1_ohm, 1e-12)
    parallel_ohm = np.minimum(r1_ohm + capacitive_ohm, modes.r0_ohm)
    loop_ohm = (r1_ohm + parallel_ohm - capacitive_ohm) ** 2 / r1_ohm + 4 * capacitive_ohm
    bulk_fraction = 0.5 + (r1_ohm + parallel_ohm - capacitive_ohm) / (2 * np.sqrt(r1_ohm * loop_ohm))
    end_fraction = 1 - bulk_fraction + np.sqrt(r1_ohm / loop_ohm)
    return BulkSurface(
        modes.total_f * bulk_fraction,
        modes.total_f * (1 - bulk_fraction),
        loop_ohm * end_fraction,
        loop_ohm * (1 - end_fraction),
        modes.r0_ohm - parallel_ohm,
    )
