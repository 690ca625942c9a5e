"""What the filter carries from row to row. All of it has a fixed size."""

from enum import IntEnum, auto

import numpy as np

from socml._utils.jit import Floats
from socml._utils.records import Record, Records
from socml.cell import PAIRS

TIME_CONSTANTS_S = (3.0, 12.0, 50.0, 200.0, 800.0)
N_PAIRS = len(TIME_CONSTANTS_S)
# The circuit's memory is its hysteresis and then its pairs. Each pair has two terms.
N_MEMORY, N_TERMS = 1 + N_PAIRS, PAIRS + 2 * N_PAIRS
TERM_200_S, TERM_800_S = (PAIRS + 2 * TIME_CONSTANTS_S.index(tau_s) for tau_s in (200.0, 800.0))
MOST_FILTERS, MOST_MINUTES = 16, 70


class X(IntEnum):
    """The places in a filter's state vector x, and so in P and H. A new state goes last in its group."""

    SOC = 0
    # Health: what is known of the sensors and the cell. It survives a reseed.
    CURRENT_OFFSET = auto()  # C-rate by which the sensor reads high
    FADE = auto()  # fitted capacity over present capacity, less 1
    VOLTAGE_OFFSET = auto()  # V
    RESISTANCE = auto()  # extra share of the polarisation
    OHMIC = auto()  # further extra share of the series resistance
    SHAPE_1 = auto()  # three ways in which the OCV curve may differ
    SHAPE_2 = auto()
    SHAPE_3 = auto()
    # Drifts: the circuit's slow errors, each of which returns to zero.
    MISFIT = auto()
    KNEE = auto()
    WARMTH = auto()
    LOAD = auto()
    # The past: the circuit's memory at the last reseed. It fades, and is then left out of the steps.
    PAST_HYSTERESIS = auto()
    PAST_PAIRS = auto()  # and one more for each further pair


HEALTH, DRIFTS, PAST = X.SOC + 1, int(X.MISFIT), int(X.PAST_HYSTERESIS)
N_STATES, N_SHAPES = PAST + N_MEMORY, X.SHAPE_3 - X.SHAPE_1 + 1


class Filter(Record):
    """One Gaussian of the sum."""

    x: Floats = np.zeros(N_STATES)
    P: Floats = np.zeros((N_STATES, N_STATES))
    log_weight: float = 0.0
    mode: int = 0
    leads: bool = False


class Memory(Record):
    """The circuit's memory is `shared + left * x[PAST:]`, so the rows need be followed only once for all."""

    shared: Floats = np.zeros(N_MEMORY)
    left: Floats = np.ones(N_MEMORY)


class Block(Record):
    """The rows since the bank was last stepped."""

    seconds: float = 0.0
    counted_h: float = 0.0
    charge: float = 0.0
    throughput: float = 0.0
    count_variance: float = 0.0
    # The rows that have a voltage, and sums over them. Closing the block turns the sums into means.
    n_rows: int = 0
    volts: float = 0.0
    celsius: float = 0.0
    charge_at_row: float = 0.0
    unseen_variance: float = 0.0
    terms: Floats = np.zeros(N_TERMS)
    left: Floats = np.zeros(N_MEMORY)


class Watch(Record):
    """What is known of the signals, and of how the bank is faring."""

    rate: float = np.nan
    jitter: float = 0.0  # the variance of the current's steps, halved
    noise_variance: float = 0.0
    last_innovation_v: float = 0.0
    n_updates: int = 0
    misses: int = 0
    strangeness: float = 0.0
    age_s: float = 0.0  # since the last reseed


class Doubt(Record):
    """A reseed that is due: the weight that new starts are to get, and how far off they may lie."""

    share: float = 0.0
    reach: float = 0.0
    after_gap: bool = False
    # How many voltages in a row have waited for the next to confirm them. The last of them still does.
    waits: int = 0
    # The last row that had a voltage.
    last_v: float = np.nan
    last_rate: float = 0.0
    last_celsius: float = 0.0


class Anchoring(Record):
    held_s: float = 0.0  # at the top voltage, on charge
    taper_rate: float = 0.0
    throughput: float = np.inf  # since the last cut-off
    was_cut_off: bool = False
    last_v: float = 0.0
    fall_v: float = 0.0  # from the row before that
    # The SOC that an anchor has just shown, if any.
    soc: float = np.nan
    variance: float = 0.0


class Summary(Record):
    """The bank's moments at the end of the last block."""

    x: Floats = np.zeros(DRIFTS)
    soc_variance: float = 0.0
    fade_variance: float = 0.0
    ageing: float = 0.0
    growth: float = 1.0  # of the series resistance
    leader: int = 0
    drift_v: float = 0.0  # what the leader's drifts add to the voltage


class Minute(Record):
    """About a minute of load: its integrals of C-rate and power, positive when drawn, and its peak."""

    seconds: float = 0.0
    drawn: float = 0.0
    energy: float = 0.0
    depth: float = 0.0  # how hard the peak was
    peak_rate: float = 0.0
    peak_v: float = 0.0
    peak_pairs: Floats = np.zeros(N_PAIRS)


class Load(Record):
    """What only a forecast needs. The estimate never reads it."""

    minutes: Records = Minute.new(MOST_MINUTES)  # a ring
    open: Minute
    n_minutes: int = 0
    total_s: float = 0.0
    pause_s: float = np.inf  # since current was last drawn
    terms: Floats = np.zeros(N_TERMS)  # their recent mean, weighted by the current drawn
    # Those terms, the leader and the temperature as they were last noted, which is about once a minute.
    noted_terms: Floats = np.zeros(N_TERMS)
    x: Floats = np.zeros(DRIFTS)
    mode: int = 0
    resistance_variance: float = 0.0
    celsius: float = 0.0
    unnoted_s: float = np.inf
    revision: int = 0


class Track(Record):
    n_filters: int = 0
    memory: Memory
    block: Block
    watch: Watch
    doubt: Doubt
    anchoring: Anchoring
    summary: Summary
    load: Load


class Work(Record):
    """Scratch for one step. Nothing in it outlasts the step."""

    keep: Floats = np.zeros(N_STATES)
    Q: Floats = np.zeros(N_STATES)
    H: Floats = np.zeros(N_STATES)
    PH: Floats = np.zeros(N_STATES)
    terms: Floats = np.zeros(N_TERMS)
    row_terms: Floats = np.zeros(N_TERMS)
    gains: Floats = np.zeros(N_TERMS)
    shapes: Floats = np.zeros(N_SHAPES)
    parent: Filter
    candidate: Filter
