"""Every tuning value of the Gaussian-sum filter, with its unit and reason. A model saves its own copy.

SOC is a fraction, currents are C-rates, volts are those of one cell, and throughput is in capacities.
`python -m pipelines.benchmarks.tuning` halves and doubles each value.
"""

from socml._utils.records import Record


class Tuning(Record):
    # Blocks. The voltage corrects the bank by its mean over a few seconds.
    block_s: float = 5.0  # Shorter costs time, and reads SOC from wiggles that do not repeat.
    first_block_s: float = 1.0  # A new bank needs its corrections soon,
    block_growth: float = 0.2  # and its blocks then grow by this share of its age.

    # Counting.
    jitter_pace: float = 0.1  # Per row: how fast the measure of the current's restlessness follows it.
    slow_steps: float = 1.5  # A step this many times the usual one leaves some of the current unseen.
    load_memory_s: float = 20.0  # Over this long, the current forgets what it was.
    unseen_repeats: float = 12.0  # What is unseen stays in the pairs, so this many blocks err alike.
    gap_soc_per_hour: float = 0.01  # What a parked battery may lose unseen,
    gap_most_soc: float = 0.005  # up to this. Anything more is left to new starts.
    offset_life_h: float = 7200.0  # A current sensor's offset changes by its own size in this long.

    # The circuit's slow errors. Each has a standard deviation, and renews itself over a throughput.
    idle_c_rate: float = 0.02  # They renew slowly at rest, or a night's one error would count as many.
    voltage_offset_v: float = 0.0005  # Even a sound sensor differs from that of training.
    resistance_sd: float = 0.015  # A share of the polarisation: contacts and self-heating vary by run.
    misfit_sd: float = 0.6  # A multiple of the error that validation found.
    misfit_life: float = 0.07
    misfit_per_fade_v: float = 0.004  # The OCV curve changes with age. This much for a whole capacity lost.
    shift_per_fade: float = 0.08  # It also moves along SOC, by this much.
    stranded_per_fade: float = 0.4  # Lost lithium cuts the curve short at the bottom, which lifts the rest.
    knee_sd: float = 0.04  # SOC: the steep rise of resistance near empty comes earlier or later.
    knee_life: float = 0.05
    knee_reach: float = 0.015  # SOC: half the span over which that rise is measured.
    warmth_sd: float = 0.7  # A share of the change between fitted temperatures.
    warmth_life: float = 0.25
    warmth_span_c: float = 20.0  # Between fitted temperatures closer than this, little is left to guess.
    resistance_per_c: float = 0.04  # Per °C: stands in for that change if only one temperature was fitted.
    load_sd: float = 0.25  # The misfit again, for each deviation of the mean current from that of training.
    load_life: float = 0.5
    least_load_spread: float = 0.05  # C-rate: training never pins the mean current more tightly.
    most_load_spreads: float = 8.0

    # White noise. It is set far above the true noise, since errors in neighbouring blocks are alike.
    white_misfits: float = 5.0
    white_polarisation: float = 0.03  # A share of the polarisation.
    first_white_share: float = 0.005  # A new bank needs the voltage most, so it starts with this share
    settling_s: float = 1500.0  # and takes this long to reach the whole.
    least_white_share: float = 0.25  # One long block is worth at most four short ones.
    first_noise_v: float = 0.003  # The sensor's noise, until it has been measured.
    noise_pace: float = 0.01  # Per block: how fast that measure follows.

    # Update and reweight.
    least_chord: float = 0.005  # SOC: the slope is a chord, at least this far each way, as tables have kinks.
    outlier_sigmas: float = 3.0  # A larger innovation moves a filter less and less.
    degrees: float = 6.0  # Student's tails forgive a spike.
    first_degrees: float = 60.0  # Right after a reseed, they would spread the weight over every SOC.

    # Prune and merge.
    dropped_below: float = 11.0  # Nats behind the best filter.
    mode_floor: float = 80.0  # Nats. No mode falls further behind, since a fault may appear later.
    twin_distance: float = 0.2  # Twins' squared distance in SOC, over their variance,
    twin_variance_ratio: float = 1.3  # and the most by which their variances differ.

    # Reseed.
    end_weight: float = 0.3  # Logs often begin just full, and charges just empty.
    resting_c_rate: float = 0.05
    rested_share_at_rest: float = 0.6  # The chance that a cell has rested, if it now carries no current,
    rested_share_in_use: float = 0.1  # and if it does.
    rested_pair_sd: float = 0.02  # C-rate: what a rested cell's pairs may still hold.
    given_start_sd: float = 0.003  # SOC: how well `initial_soc` is known,
    given_start_doubt: float = 0.001  # and the chance that it is plain wrong.
    resumed_share: float = 0.3  # The chance that logging resumed only after the load had.
    gap_c_rate: float = 0.5  # About how hard a battery is used, if it is used during a gap.
    unchanged_v: float = 0.005  # A gap with the same voltage on both sides hides nothing.
    lost_sigmas: float = 6.0  # An innovation this large is no noise.
    lost_blocks: int = 4  # One miss may be a spike. This many in a row are not.
    lost_doubt: float = 0.01
    agreeing_v: float = 0.04  # New starts rest on a voltage only if the one before was this close.
    most_waits: int = 3  # A slow logger's voltages may never agree.

    # Anchors: a finished charge, and the cut-off under load.
    anchor_v: float = 0.02  # How near its voltage counts as reaching it.
    held_full_s: float = 120.0  # Braking can touch the top voltage. A charger holds it.
    cut_off_reach: float = 0.15  # SOC. Further above empty, a low voltage is more likely a glitch.
    most_taper_rate: float = 0.2  # A charge that stops at a higher current was cut short.
    taper_doubt: float = 0.5  # The share by which the charge that it left out may be misjudged.

    # The band. Validation vouches for a narrow one only under conditions like those of training.
    strange_band_scale: float = 1.7
    familiar_c: float = 3.0  # Within this of a fitted temperature nothing is strange,
    strange_c: float = 10.0  # and this far off all is.
    strange_load_spreads: float = 3.0
    slow_strangeness: float = 0.6  # How strange it is to sample more slowly than in training.
    band_per_fade: float = 0.3  # SOC: what an aged curve may hide at empty, for each unit of fade,
    anchor_reach: float = 20.0  # once this much throughput has passed without a cut-off.
    soh_band_per_fade: float = 0.1  # The share by which fade may be misread from an aged curve.
    least_fade_sd: float = 0.005  # A mode that rules out fade still lets this much go unnoticed.
    strange_pace: float = 0.005  # Per block.


class Mode(Record):
    """One state of affairs: its prior weight, and how far it lets each part of the battery's health stray.

    What a mode rules out has no deviation. Given a little, over weeks it would be learned, and badly.
    """

    weight: float = 0.0
    current_offset_sd: float = 0.0
    voltage_offset_sd: float = 0.0
    # The fitted capacity over the present one, less 1. Capacity fades and seldom grows.
    fade: float = 0.0
    fade_sd: float = 0.0
    # Shares of the whole polarisation, and of the series resistance alone.
    resistance_sd: float = 0.0
    ohmic_sd: float = 0.0
    # 1 if the fade is that of age, which raises the resistance as much and bends the OCV curve. Else 0.
    ages: float = 0.0
    # In units of the model's table of shapes.
    shape_sd: float = 0.0
    # How far each wanders over one capacity of throughput.
    fade_walk: float = 0.0
    resistance_walk: float = 0.0


MODES = {
    "as in training": {"weight": 0.28, "resistance_sd": 0.03},
    "current offset": {"weight": 0.12, "current_offset_sd": 0.025, "resistance_sd": 0.03},
    "voltage offset": {"weight": 0.07, "voltage_offset_sd": 0.007, "resistance_sd": 0.03},
    "faded": {"weight": 0.1, "fade": 0.08, "fade_sd": 0.06, "fade_walk": 0.002, "resistance_sd": 0.05},
    "aged": {
        "weight": 0.41,
        "fade": 0.34,
        "fade_sd": 0.075,
        "fade_walk": 0.01,
        "resistance_sd": 0.04,
        "resistance_walk": 0.001,
        "ages": 1.0,
    },
    "everything": {
        "weight": 0.025,
        "current_offset_sd": 0.02,
        "voltage_offset_sd": 0.01,
        "fade": 0.15,
        "fade_sd": 0.16,
        "fade_walk": 0.005,
        "resistance_sd": 0.25,
        "resistance_walk": 0.0007,  # With much more, it would outweigh "aged" on cells whose curve has moved.
    },
}
# With only a label to go by, even a new battery's capacity is unsure, and its resistance shows no age.
DATASHEET_MODES = {
    "as rated": {"weight": 0.7, "fade": 0.03, "fade_sd": 0.1, "fade_walk": 0.002},
    "current offset": {"weight": 0.1, "current_offset_sd": 0.02, "fade_sd": 0.06, "fade_walk": 0.002},
    "faded": {"weight": 0.2, "fade": 0.12, "fade_sd": 0.15, "fade_walk": 0.01},
}
