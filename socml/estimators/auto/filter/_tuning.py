"""Every tuning value of the Gaussian-sum filter, with its unit and reason. A model saves its own copy.

SOC is a fraction, currents are C-rates, volts are those of one cell, and throughput is in capacities.
`python -m pipelines.benchmarks.tuning` halves and doubles each value.
"""

from socml._data.held_voltage import CV_MARGIN_V, MAX_TAPER_C_RATE, MIN_CV_PHASE_S
from socml._utils.records import Record


class Tuning(Record):
    # Blocks. The mean voltage of a few seconds is one measurement.
    #
    # Shorter blocks cost time, and read SOC from voltage ripple that does not repeat.
    block_s: float = 5.0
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
    unsampled_inflation: float = 12.0
    # The standard deviation of SOC that a battery at rest gains per hour of a gap.
    gap_soc_per_hour: float = 0.01
    # The limit of that standard deviation. A reinitialisation handles any larger change.
    gap_max_soc: float = 0.005
    # A current sensor's offset changes by about its own size in this time.
    offset_correlation_h: float = 7200.0

    # Model error. Each state has a standard deviation (`_sd`) and a correlation length (`_length`). The
    # length is in effective throughput, which is the throughput plus this C-rate times the time.
    #
    # This is small, so that the one error of a long rest does not count as many independent ones.
    idle_c_rate: float = 0.02
    # The offset of even a good voltage sensor from the sensor of training.
    voltage_offset_v: float = 0.0005
    # A fraction of the polarisation. Contacts and self-heating vary from run to run.
    resistance_sd: float = 0.015
    # A multiple of the voltage error that validation found.
    model_error_sd: float = 0.6
    model_error_length: float = 0.07
    # The OCV curve changes with age. These are the error in volts and in SOC for each unit of ageing.
    model_error_per_ageing_v: float = 0.004
    soc_shift_per_ageing: float = 0.08
    # Loss of lithium inventory shortens the OCV curve at the bottom, which raises the OCV at other SOCs.
    lithium_loss_per_ageing: float = 0.4
    # In SOC. The steep rise of resistance near empty may come earlier or later.
    knee_sd: float = 0.04
    knee_length: float = 0.05
    # Half of the SOC span over which the slope of that rise is measured.
    knee_half_span: float = 0.015
    # A fraction of the change in voltage between two fitted temperatures.
    temperature_error_sd: float = 0.7
    temperature_error_length: float = 0.25
    # Between fitted temperatures that are closer than this, the interpolation error shrinks.
    temperature_span_c: float = 20.0
    # The relative change of resistance per °C, which is assumed if only one temperature was fitted.
    resistance_per_c: float = 0.04
    # A multiple of the model error, for each standard deviation by which the mean current differs from that
    # of training.
    load_sd: float = 0.25
    load_length: float = 0.5
    # A floor under that standard deviation, in C-rate, and a cap on the number of them.
    min_load_spread: float = 0.05
    max_load_spreads: float = 8.0

    # Measurement noise. It is set far above the sensor's noise, since the errors of successive blocks are
    # correlated.
    #
    # Its standard deviation, as multiples of the model error and of the polarisation.
    white_per_model_error: float = 5.0
    white_per_polarisation: float = 0.03
    # A new bank needs the voltage most. Its noise variance starts at this fraction, and reaches the whole
    # after `settling_s`.
    first_white_fraction: float = 0.005
    settling_s: float = 1500.0
    # One long block gives at most as much information as four normal ones.
    min_white_fraction: float = 0.25
    # The prior of the sensor's noise, and the smoothing factor, per block, of its estimate.
    first_noise_v: float = 0.003
    noise_smoothing: float = 0.01

    # Update and reweight.
    #
    # The slope over SOC is a central difference over at least this much each way, since tables have corners.
    min_chord: float = 0.005
    # Beyond this many standard deviations, a larger innovation moves a filter less.
    outlier_sigmas: float = 3.0
    # The degrees of freedom of the likelihood. Its heavy tails tolerate a voltage spike.
    student_dof: float = 6.0
    # Those at a reinitialisation, where heavy tails would spread the weight over every SOC.
    first_student_dof: float = 60.0

    # Prune and merge.
    #
    # A filter is removed if its log weight is this far below the highest.
    prune_nats: float = 11.0
    # No mode's log weight falls further below the highest, since its fault may appear later.
    mode_floor_nats: float = 80.0
    # Two filters are merged if their squared distance in SOC over their variance, and the ratio of their
    # variances, are below these.
    merge_distance: float = 0.2
    merge_variance_ratio: float = 1.3

    # Reinitialise. Each `_prior` is a probability.
    #
    # The extra prior weight of full and of empty. Logs often begin full, and charges often begin empty.
    end_weight: float = 0.3
    # Below this C-rate a cell counts as carrying no current.
    resting_c_rate: float = 0.05
    # That a cell has rested, if it now carries no current, and if it does.
    rested_prior_at_rest: float = 0.6
    rested_prior_in_use: float = 0.1
    # The C-rate that may remain in the RC pairs of a rested cell.
    rested_pair_sd: float = 0.02
    # The standard deviation of a given `initial_soc`, and the probability that it is entirely wrong.
    initial_soc_sd: float = 0.003
    wrong_initial_soc_prior: float = 0.001
    # That the logger restarted just after the load did.
    resumed_prior: float = 0.3
    # The typical C-rate of a battery that is used during a gap.
    gap_c_rate: float = 0.5
    # If the voltage changes less than this across a gap, the battery was not used.
    unchanged_v: float = 0.005
    # The filter has diverged if its innovation exceeds this many standard deviations in this many successive
    # blocks. It is then reinitialised, with this prior that its SOC is wrong.
    divergence_sigmas: float = 6.0
    divergence_blocks: int = 4
    divergence_prior: float = 0.01
    # A reinitialisation uses a voltage only once the next one is this close to it.
    confirmation_v: float = 0.04
    # It waits for at most this many voltages, since those of a slow logger may never agree.
    max_unconfirmed: int = 3

    # Anchors: a full charge, and the cut-off under load.
    #
    # A voltage within this margin of an anchor's has reached it.
    anchor_v: float = CV_MARGIN_V
    # Regenerative braking can touch the top voltage, but only a charger holds it this long.
    held_full_s: float = MIN_CV_PHASE_S
    # Further above empty than this SOC, a low voltage is more likely a glitch.
    cut_off_range: float = 0.15
    # A charge that stops at a higher C-rate was interrupted.
    max_taper_rate: float = MAX_TAPER_C_RATE
    # The relative standard deviation of the charge that an unfinished taper left out.
    taper_relative_sd: float = 0.5

    # Reported uncertainty. Validation justifies a small one only under conditions like those of training.
    #
    # The scale of the standard deviation of SOC at an extrapolation score of 1.
    extrapolation_sd_scale: float = 1.7
    # The score rises from 0 to 1 between these distances from the nearest fitted temperature.
    extrapolation_start_c: float = 3.0
    extrapolation_full_c: float = 10.0
    # The score is 1 if the mean current is this many standard deviations from that of training.
    extrapolation_load_spreads: float = 3.0
    # The score when sampling is slower than in training.
    slow_sampling_score: float = 0.6
    # The SOC error that an aged OCV curve may cause at empty, for each unit of ageing. It applies in full
    # once `anchor_throughput` has passed without a cut-off.
    soc_sd_per_ageing: float = 0.3
    anchor_throughput: float = 20.0
    # The relative error of the estimated ageing that an aged OCV curve may cause.
    soh_sd_per_ageing: float = 0.1
    # A floor under the standard deviation of SOH, for modes that rule out a change of capacity.
    min_soh_sd: float = 0.005
    # The smoothing factor, per block, of the extrapolation score.
    extrapolation_smoothing: float = 0.005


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
    # 1 if lost capacity comes from ageing, which raises the resistance as much and shifts the OCV. Else 0.
    ages: float = 0.0
    # In units of the model's table of OCV shapes.
    shape_sd: float = 0.0
    # The standard deviations of the random walks over one capacity of throughput.
    inv_soh_walk: float = 0.0
    resistance_walk: float = 0.0


MODES = {
    "as in training": {"weight": 0.28, "resistance_sd": 0.03},
    "current offset": {"weight": 0.12, "current_offset_sd": 0.025, "resistance_sd": 0.03},
    "voltage offset": {"weight": 0.07, "voltage_offset_sd": 0.007, "resistance_sd": 0.03},
    "lost capacity": {
        "weight": 0.1,
        "inv_soh_excess": 0.08,
        "inv_soh_sd": 0.06,
        "inv_soh_walk": 0.002,
        "resistance_sd": 0.05,
    },
    "aged": {
        "weight": 0.41,
        "inv_soh_excess": 0.34,
        "inv_soh_sd": 0.075,
        "inv_soh_walk": 0.01,
        "resistance_sd": 0.04,
        "resistance_walk": 0.001,
        "ages": 1.0,
    },
    "everything": {
        "weight": 0.025,
        "current_offset_sd": 0.02,
        "voltage_offset_sd": 0.01,
        "inv_soh_excess": 0.15,
        "inv_soh_sd": 0.16,
        "inv_soh_walk": 0.005,
        "resistance_sd": 0.25,
        "resistance_walk": 0.0007,  # With much more, it would outweigh "aged" on cells whose curve has moved.
    },
}
# With only a nameplate, even a new battery's capacity is uncertain, and its resistance does not show its age.
DATASHEET_MODES = {
    "as rated": {"weight": 0.7, "inv_soh_excess": 0.03, "inv_soh_sd": 0.1, "inv_soh_walk": 0.002},
    "current offset": {"weight": 0.1, "current_offset_sd": 0.02, "inv_soh_sd": 0.06, "inv_soh_walk": 0.002},
    "lost capacity": {"weight": 0.2, "inv_soh_excess": 0.12, "inv_soh_sd": 0.15, "inv_soh_walk": 0.01},
}
