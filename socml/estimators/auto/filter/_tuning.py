"""Every tuning value of the Gaussian-sum filter, with its unit and reason. A model saves its own copy.

SOC is a fraction, currents are C-rates, volts are those of one cell, and throughput is in capacities.
A value that is `FITTED` comes from `fitting/priors.json`, which `pipelines.priors.fit` fits to many cells.
"""

from typing import Annotated

from socml._utils.ranges import FRACTION
from socml._utils.records import Record

FITTED = 1.0  # a placeholder, which `fitting/priors.json` always replaces
Fraction = Annotated[float, FRACTION]


class Tuning(Record):
    # Blocks. The mean voltage of a few seconds is one measurement.
    #
    # Shorter blocks cost time, and read SOC from voltage ripple that does not repeat.
    block_s: float = 10.0
    # The length of a block just after a reinitialisation, when the bank needs its updates soon.
    first_block_s: float = 1.0
    # Blocks then grow by this fraction of the time since the reinitialisation.
    block_growth: float = 0.2

    # Coulomb counting.
    #
    # The smoothing factor, per row, of the variance of the current's steps.
    current_step_smoothing: float = 0.1
    # A time step of this many typical steps misses some of the current.
    slow_step_ratio: float = 1.5
    # The correlation time of the load current.
    current_correlation_s: float = 20.0
    # Missed current stays in the RC pairs, so about this many blocks share its voltage error.
    unsampled_inflation: float = FITTED
    # The standard deviation of SOC that a battery at rest gains per hour of a gap.
    gap_soc_per_hour: float = 0.01
    # The limit of that standard deviation. A reinitialisation handles any larger change.
    gap_max_soc: float = 0.005
    # A current sensor's offset changes by about its own size in this time.
    offset_correlation_h: float = FITTED

    # Model error. Each state has a standard deviation (`_sd`) and a correlation length (`_length`). The
    # length is in effective throughput, which is the throughput plus this C-rate times the time.
    #
    # This is small, so that the one error of a long rest does not count as many independent ones.
    idle_c_rate: float = FITTED
    # A multiple of the voltage error that validation found.
    model_error_sd: float = FITTED
    model_error_length: float = FITTED
    # One state describes the hysteresis only roughly, so this fraction of it is added to that error.
    model_error_per_hysteresis: float = FITTED
    # A multiple of the model's table of OCV shapes. These errors never change.
    shape_sd: float = FITTED
    # The OCV curve changes with age. These are the error in volts and in SOC for each unit of ageing.
    model_error_per_ageing_v: float = FITTED
    soc_shift_per_ageing: float = FITTED
    # Loss of lithium inventory shortens the OCV curve at the bottom, which raises the OCV at other SOCs.
    lithium_loss_per_ageing: float = FITTED
    # In SOC. The steep rise of resistance near empty may come earlier or later.
    knee_sd: float = FITTED
    knee_length: float = FITTED
    # Half of the SOC span over which the slope of that rise is measured.
    knee_half_span: float = 0.015
    # A fraction of the change in voltage between two fitted temperatures.
    temperature_error_sd: float = FITTED
    temperature_error_length: float = FITTED
    # Between fitted temperatures that are closer than this, the interpolation error shrinks.
    temperature_span_c: float = 20.0
    # The relative change of resistance per °C, which is assumed if only one temperature was fitted.
    resistance_per_c: float = 0.04
    # A multiple of the model error, for each standard deviation by which the mean current differs from that
    # of training.
    load_sd: float = FITTED
    load_length: float = FITTED
    # A floor under that standard deviation, in C-rate, and a cap on the number of them.
    min_load_spread: float = 0.05
    max_load_spreads: float = 8.0

    # Measurement noise. It is set far above the sensor's noise, since the errors of successive blocks are
    # correlated.
    #
    # Its standard deviation, as multiples of the model error and of the polarisation.
    white_per_model_error: float = FITTED
    white_per_polarisation: float = FITTED
    # A new bank needs the voltage most. Its noise variance starts at this fraction, and reaches the whole
    # after `settling_s`.
    first_white_fraction: float = FITTED
    settling_s: float = FITTED
    # However long a block is, its noise variance is at least this fraction of that of a normal block.
    min_white_fraction: float = FITTED
    # The prior of the sensor's noise, and the smoothing factor, per block, of its estimate.
    first_noise_v: float = FITTED
    noise_smoothing: float = 0.01
    # After n further passes through the same SOC, the variance is multiplied by 1 + (n times this)². Passes
    # are forgotten over this much throughput.
    repeat_inflation: float = FITTED
    repeat_length: float = FITTED

    # Update and reweight.
    #
    # The slope over SOC is a central difference over at least this much each way, since tables have corners.
    min_chord: float = 0.005
    # Beyond this many standard deviations, a larger innovation moves a filter less.
    outlier_sigmas: float = 3.0
    # The degrees of freedom of the likelihood. Its heavy tails tolerate a voltage spike.
    student_dof: float = FITTED
    # Those at a reinitialisation, where heavy tails would spread the weight over every SOC.
    first_student_dof: float = 60.0

    # Prune and merge.
    #
    # A filter is removed if its log weight is this far below the highest.
    prune_nats: float = 11.0
    # No mode's log weight falls further below the highest, since its fault may appear later.
    mode_floor_nats: float = FITTED
    # Two filters are merged if their squared distance in SOC over their variance, and the ratio of their
    # variances, are below these.
    merge_distance: float = 0.2
    merge_variance_ratio: float = 1.3

    # The innovation monitor.
    #
    # Its running means cover about this time.
    monitor_s: float = 600.0
    # A sudden change is judged against the recent innovations, plus this fraction of the polarisation. These
    # volts and the voltage of this much SOC are added in quadrature, since updates correct a smaller error.
    innovation_per_polarisation: float = 0.2
    min_innovation_v: float = 0.012
    min_innovation_soc: float = 0.02
    # The filter has diverged if its innovation exceeds this many standard deviations in this many successive
    # blocks. It is then reinitialised, with this prior probability that its SOC is wrong.
    divergence_sigmas: float = 3.5
    divergence_blocks: int = 3
    divergence_prior: Fraction = 0.01
    # The voltage contradicts the model while the mean normalised innovation squared is above this.
    mismatch_nis: float = 4.0
    # The resistance is measured on steps of the polarisation above these volts. Its recent mean covers this
    # time of blocks with such a step.
    min_step_v: float = 0.003
    recent_resistance_s: float = 1800.0
    # The battery has changed if that mean differs from the long-term one by this fraction. Its size then gets
    # this relative standard deviation.
    max_resistance_change: float = 0.33
    changed_size_sd: float = 1.0
    # A change of a block's mean voltage by this much is too large to be noise.
    swing_v: float = 0.02

    # Reinitialise. Each `_prior` is a probability.
    #
    # If this is 1, every mode scores every point of the grid with its own model error, and merging searches
    # all pairs. That takes ten times as long, but the priors of formats 1 and 2 were tuned for it.
    is_exhaustive: Fraction = 0.0
    # The extra prior weight of full and of empty. Logs often begin full, and charges often begin empty.
    end_weight: float = FITTED
    # The same for a rested cell just below full, since the voltage sinks in the hours after a charge.
    nearly_full_weight: float = FITTED
    # Below this C-rate a cell counts as carrying no current.
    resting_c_rate: float = 0.05
    # That a cell has rested, if it now carries no current, and if it does.
    rested_prior_at_rest: Fraction = FITTED
    rested_prior_in_use: Fraction = FITTED
    # The C-rate that may remain in the RC pairs of a rested cell.
    rested_pair_sd: float = 0.02
    # The standard deviation of a given `initial_soc`, and the probability that it is entirely wrong.
    initial_soc_sd: float = 0.003
    wrong_initial_soc_prior: Fraction = 0.001
    # That the logger restarted just after the load did.
    resumed_prior: Fraction = FITTED
    # The typical C-rate of a battery whose current is unknown: in a gap, or with a dead sensor.
    gap_c_rate: float = 0.5
    # A reinitialisation uses a voltage only once the next one is this close to it.
    confirmation_v: float = 0.04
    # It waits for at most this many voltages, since those of a slow logger may never agree.
    max_unconfirmed: int = 3

    # Anchors: a full charge, and the cut-off under load.
    #
    # A voltage within this margin of an anchor's has reached it.
    anchor_v: float = 0.02
    # Further above empty than this SOC, a low voltage is more likely a glitch.
    cut_off_range: float = 0.15
    # The relative standard deviation of the charge that an unfinished taper left out.
    taper_relative_sd: float = 0.5

    # Reported uncertainty. Validation justifies a small one only under conditions like those of training.
    #
    # A factor on the bank's standard deviation of SOC, and the growth of its variance for each unit of the
    # mean normalised innovation squared.
    sd_scale: float = FITTED
    variance_per_nis: float = FITTED
    # The scale of the standard deviation of SOC at an extrapolation score of 1.
    extrapolation_sd_scale: float = FITTED
    # The score rises from 0 to 1 between these distances from the nearest fitted temperature.
    extrapolation_start_c: float = 3.0
    extrapolation_full_c: float = 10.0
    # The score is 1 if the mean current is this many standard deviations from that of training.
    extrapolation_load_spreads: float = 3.0
    # The score when sampling is slower than in training.
    slow_sampling_score: float = 0.6
    # The smoothing factor, per block, of the extrapolation score.
    extrapolation_smoothing: float = 0.005
    # The SOC error that an aged OCV curve may cause at empty, for each unit of ageing. It applies in full
    # once `anchor_throughput` has passed without a cut-off.
    soc_sd_per_ageing: float = FITTED
    anchor_throughput: float = 20.0
    # The relative error of the estimated ageing that an aged OCV curve may cause.
    soh_sd_per_ageing: float = FITTED
    # A floor under the standard deviation of SOH, for modes that rule out a change of capacity.
    min_soh_sd: float = FITTED


class Mode(Record):
    """One hypothesis about the fault: its prior probability, and the prior of each health state.

    A state that a mode rules out has a standard deviation of exactly 0. With even a small one, the filter
    would estimate that state over weeks, and would estimate it badly.
    """

    weight: float = 0.0
    current_offset_sd: float = 0.0
    voltage_offset_sd: float = 0.0
    # The mean and standard deviation of 1 / SOH - 1. The mean is positive, since capacity seldom grows.
    inv_soh_excess: float = 0.0
    inv_soh_sd: float = 0.0
    # Fractions of the whole polarisation, and of the series resistance alone.
    resistance_sd: float = 0.0
    ohmic_sd: float = 0.0
    # The fraction of the lost capacity that comes from ageing, which raises the resistance as much and shifts
    # the OCV.
    ages: float = 0.0
    # The standard deviations of the random walks over one capacity of throughput.
    inv_soh_walk: float = 0.0
    resistance_walk: float = 0.0
