"""The state of the filter, which it keeps from row to row. All of it has a fixed size."""

from enum import IntEnum, auto
from typing import Annotated

import numpy as np

from socml._data.full_charge import CvPhase
from socml._utils.jit import Floats
from socml._utils.ranges import Range
from socml._utils.records import Record, Records
from socml.cell import PAIRS

TIME_CONSTANTS_S = (3.0, 12.0, 50.0, 200.0, 800.0)
# Home batteries work at a few hundredths of 1C, so even such currents must move the hysteresis state.
HYSTERESIS_IDLE_C_RATE = 0.004
N_PAIRS = len(TIME_CONSTANTS_S)
# The circuit's states are its hysteresis and then one for each RC pair. Each pair has two terms.
N_CIRCUIT_STATES, N_TERMS = 1 + N_PAIRS, PAIRS + 2 * N_PAIRS
TERM_200_S, TERM_800_S = (PAIRS + 2 * TIME_CONSTANTS_S.index(tau_s) for tau_s in (200.0, 800.0))
MAX_FILTERS, MAX_MINUTES, N_SOC_BINS = 16, 70, 10
# The number of hypotheses about SOC for each mode, and of the intervals in the grid that they come from.
MAX_HYPOTHESES, MAX_SOC_INTERVALS = 12, 27
# A spread of SOC so wide that the prior is flat.
FLAT_PRIOR_SPREAD = 10.0
# The two extreme cells of a pack, and how far the SOC of each may lie from the mean.
LOWEST, HIGHEST = range(2)
MAX_CELL_OFFSET = 0.45


class X(IntEnum):
    """The indices of the state vector x, and so of P and H. A new state goes last in its group."""

    SOC = 0
    # Health states describe the sensors and the cell. A reinitialisation keeps them.
    CURRENT_OFFSET = auto()  # C-rate by which the sensor reads high
    INV_SOH_EXCESS = auto()  # 1 / SOH - 1, where SOH is the present capacity over the fitted one
    VOLTAGE_OFFSET = auto()  # V
    RESISTANCE = auto()  # relative increase of the whole polarisation
    OHMIC = auto()  # further relative increase of the series resistance
    SHAPE_1 = auto()  # weights of the three principal components of the OCV curve's error
    SHAPE_2 = auto()
    SHAPE_3 = auto()
    # Model-error states are the circuit's slow errors. Each is a zero-mean Gauss-Markov process.
    MODEL_ERROR = auto()
    KNEE_SHIFT = auto()  # the SOC by which the rise of resistance near empty is shifted
    TEMPERATURE_ERROR = auto()
    LOAD_ERROR = auto()
    # The initial polarisation: the hysteresis and RC states at the last reinitialisation. Once its effect has
    # decayed, the steps leave these states out.
    INITIAL_HYSTERESIS = auto()
    INITIAL_PAIRS = auto()  # and one more for each further pair


FIRST_HEALTH, FIRST_ERROR, FIRST_INITIAL = X.SOC + 1, int(X.MODEL_ERROR), int(X.INITIAL_HYSTERESIS)
N_STATES, N_SHAPES = FIRST_INITIAL + N_CIRCUIT_STATES, X.SHAPE_3 - X.SHAPE_1 + 1


class Filter(Record):
    """One extended Kalman filter, which is one component of the Gaussian sum."""

    x: Floats = np.zeros(N_STATES)
    P: Floats = np.zeros((N_STATES, N_STATES))
    log_weight: Annotated[float, Range(low=-np.inf)] = 0.0
    mode: Annotated[int, Range(index_of="modes")] = 0
    is_most_probable: bool = False


class CircuitResponse(Record):
    """The hysteresis and RC states of a filter are `forced + decay * x[FIRST_INITIAL:]`.

    `forced` is the response to the current since the last reinitialisation, and `decay` is the fraction of
    the initial polarisation that remains. All filters share both, so they are computed once for each row.
    """

    forced: Floats = np.zeros(N_CIRCUIT_STATES)
    decay: Floats = np.ones(N_CIRCUIT_STATES)


class Block(Record):
    """The rows since the last step of the filter. Charge and throughput are in capacities."""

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
    unsampled_variance: float = 0.0
    terms: Floats = np.zeros(N_TERMS)
    decay: Floats = np.zeros(N_CIRCUIT_STATES)


class InnovationMonitor(Record):
    """The innovation monitor: running statistics of the current and of the innovations."""

    rate: float = np.nan
    current_step_variance: float = 0.0  # half the mean square of the current's change from row to row
    noise_variance: float = 0.0
    last_innovation_v: float = 0.0
    n_updates: int = 0
    n_outliers: int = 0
    extrapolation_score: float = 0.0
    age_s: float = 0.0  # since the last reinitialisation
    # A running mean of the normalised innovation squared.
    mean_nis: float = 0.0
    # A running mean of the innovation squared, in V².
    innovation_variance: float = 0.0
    # From 0 to 1: the fraction of recent voltage swings that the current did not follow.
    current_fault: float = 0.0
    # The last block's mean voltage and C-rate, and the voltage's step into that block.
    last_block_v: float = np.nan
    last_block_rate: float = 0.0
    last_step_v: float = 0.0
    # The last block's polarisation, and two running means of the resistance that its steps show, over the
    # fitted one. Then the total weight of those steps, and the temperature of the first.
    last_polarisation_v: float = np.nan
    recent_growth: float = 1.0
    long_term_growth: float = 1.0
    step_weight: float = 0.0
    step_celsius: float = 0.0
    # How often the SOC has recently passed through each of these equal bins.
    passes: Floats = np.zeros(N_SOC_BINS)


class PendingReinitialisation(Record):
    """A pending reinitialisation.

    `probability` is the prior probability that the present SOC is wrong: 0 if nothing is pending, and 1 if
    there is no estimate yet. `spread` is how far from the present SOC the true one is likely to lie.
    """

    probability: float = 0.0
    spread: float = 0.0
    # Whether the innovation monitor asked for it. The battery's health may then have changed too.
    has_diverged: bool = False
    # How many successive voltages have waited for the next one to confirm them.
    n_unconfirmed: int = 0
    # The last row that had a voltage.
    last_v: float = np.nan
    last_rate: float = 0.0
    last_celsius: float = 0.0


class Anchoring(Record):
    cv_phase: CvPhase
    throughput: float = np.inf  # since the last cut-off
    was_cut_off: bool = False
    last_v: float = 0.0
    fall_v: float = 0.0  # the fall in voltage between the last two rows
    # The SOC that an anchor has just measured, or NaN.
    soc: float = np.nan
    variance: float = 0.0


class Summary(Record):
    """The moments of the Gaussian sum at the end of the last block."""

    x: Floats = np.zeros(FIRST_ERROR)
    soc_variance: float = 0.0
    inv_soh_variance: float = 0.0
    ageing: float = 0.0
    growth: float = 1.0  # the present series resistance over the fitted one, so it includes OHMIC
    most_probable: Annotated[int, Range(index_of="bank")] = 0
    error_states_v: float = 0.0  # what the most probable filter's error states add to the voltage


class Minute(Record):
    """About a minute of load: its integrals of C-rate and power, positive in discharge, and its peak."""

    seconds: float = 0.0
    drawn: float = 0.0
    energy: float = 0.0
    depth: float = 0.0  # the peak's discharge C-rate plus that of its RC pairs, which ranks the peaks
    peak_rate: float = 0.0
    peak_v: float = 0.0
    peak_pairs: Floats = np.zeros(N_PAIRS)


class Load(Record):
    """The load history, which only a forecast reads."""

    minutes: Records = Minute.new(MAX_MINUTES)  # a ring buffer
    open: Minute
    n_minutes: int = 0
    total_s: float = 0.0
    pause_s: float = np.inf  # since current was last drawn
    terms: Floats = np.zeros(N_TERMS)  # their recent mean, weighted by the current drawn
    # A snapshot of those terms, the most probable filter and the temperature, taken about once a minute.
    snapshot_terms: Floats = np.zeros(N_TERMS)
    x: Floats = np.zeros(FIRST_ERROR)
    mode: Annotated[int, Range(index_of="modes")] = 0
    resistance_variance: float = 0.0
    celsius: float = 0.0
    snapshot_age_s: float = np.inf
    revision: int = 0


class ExtremeCells(Record):
    """The lowest and the highest cell of a pack, each relative to the mean cell."""

    soc_offset: Annotated[Floats, Range(-MAX_CELL_OFFSET, MAX_CELL_OFFSET)] = np.zeros(2)
    # The number of the block's rows that have both voltages, and the sums of their offsets.
    n_rows: int = 0
    offset_sums_v: Floats = np.zeros(2)
    is_at_limit: bool = False


class Display(Record):
    soc: float = np.nan
    may_jump: bool = False


class Track(Record):
    n_filters: Annotated[int, Range(index_of="bank sizes")] = 0
    response: CircuitResponse
    block: Block
    monitor: InnovationMonitor
    pending: PendingReinitialisation
    anchoring: Anchoring
    summary: Summary
    load: Load
    cells: ExtremeCells
    display: Display
    # The values of the estimator's settings that the state already includes. No kernel reads them.
    settings: Floats = np.full(5, np.nan)


class ModelError(Record):
    """The model-error entries of H, and the variance of the white noise."""

    H: Floats = np.zeros(FIRST_INITIAL - FIRST_ERROR)
    white_variance: float = 0.0


class Hypothesis(Record):
    """A hypothesis about SOC and the initial polarisation, which a reinitialisation gives to every mode."""

    polarisation_kind: int = 0
    soc: float = 0.0
    variance: float = 0.0
    log_weight: float = 0.0
    error: ModelError  # which all the modes share


class Work(Record):
    """Scratch arrays for one step. Their contents are not kept between steps."""

    F: Floats = np.zeros(N_STATES)
    Q: Floats = np.zeros(N_STATES)
    H: Floats = np.zeros(N_STATES)
    PH: Floats = np.zeros(N_STATES)
    terms: Floats = np.zeros(N_TERMS)
    row_terms: Floats = np.zeros(N_TERMS)
    coefficients: Floats = np.zeros(N_TERMS)
    shapes: Floats = np.zeros(N_SHAPES)
    parent: Filter
    candidate: Filter
    hypotheses: Records = Hypothesis.new(2 * MAX_SOC_INTERVALS + 1)
    present_error: ModelError
