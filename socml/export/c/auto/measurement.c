/* The measurement equation h(x), and its Jacobian H.
 *
 * Python: socml/estimators/auto/filter/_measurement.py
 */

/* Write one filter's terms: the shared response, plus what remains of its initial polarisation. */
static void write_filter_terms(const float *x, const float *forced, const float *decay, float *terms)
{
    memcpy(terms, forced, N_TERMS * sizeof *terms);
    terms[HYSTERESIS] += decay[0] * x[X_INITIAL_HYSTERESIS];
    for (int pair = 0; pair < N_PAIRS; pair++) {
        const int column = PAIRS + 2 * pair;
        terms[column] += decay[1 + pair] * x[X_INITIAL_PAIRS + pair];
        if (decay[1 + pair] > MIN_NONLINEAR_DECAY && has_term[column + 1]) {
            terms[column + 1] += saturate(terms[column]) - saturate(forced[column]);
        }
    }
}

/* Write the coefficients at an SOC. Beyond the table, only the OCV is extrapolated. */
static void look_up(const Place *place, Spot spot, Work *work)
{
    work->coefficients[OCV] = ocv_at(place, spot);
    read_columns(&coefficients[CHARGE], N_TERMS - CHARGE, place, spot, &work->coefficients[CHARGE]);
}

/* The volts that the terms from `first` up to `end` add to the OCV. */
static float polarisation(const Work *work, int first, int end)
{
    float volts = 0.0f;
    for (int column = first; column < end; column++) {
        volts += work->terms[column] * work->coefficients[column];
    }
    return volts;
}

/* The part of 1 / SOH - 1 that comes from ageing, and so also raises the resistance. */
static float ageing(const Filter *ekf)
{
    return modes[ekf->mode].ages * ekf->x[X_INV_SOH_EXCESS];
}

/* The shift of the OCV curve along SOC from loss of lithium inventory, for each unit of ageing. */
static float lithium_loss_shift(float soc)
{
    return tuning.lithium_loss_per_ageing *
           greater(lesser(1.0f - soc, (1.0f - KNEE_SOC) * soc / KNEE_SOC), 0.0f);
}

/* The present resistance over the fitted one. */
static float growth(const Filter *ekf)
{
    return 1.0f + ekf->x[X_RESISTANCE] + ageing(ekf);
}

/* The terminal voltage for this filter's health and the terms in `work`. The coefficients, the OCV
 * shapes and the polarisation stay there. */
static float circuit_voltage(const Filter *ekf, const Place *place, float soc, Work *work)
{
    const float aged = ageing(ekf);
    const Spot spot = locate_soc(aged == 0.0f ? soc : soc + aged * lithium_loss_shift(soc));
    look_up(place, spot, work);
    read_columns(shapes, N_SHAPES, place, spot, work->shapes);
    work->ohmic_v = polarisation(work, CHARGE, HYSTERESIS);
    work->polarisation_v = work->ohmic_v + polarisation(work, HYSTERESIS, N_TERMS);
    float volts = growth(ekf) * work->polarisation_v;
    volts += ekf->x[X_OHMIC] * work->ohmic_v + ekf->x[X_VOLTAGE_OFFSET];
    for (int j = 0; j < N_SHAPES; j++) {
        volts += ekf->x[X_SHAPE_1 + j] * work->shapes[j];
    }
    return work->coefficients[OCV] + volts;
}

/* Write H for the initial polarisation and the current offset, which both act through the terms. */
static void linearise_circuit_states(const float *x, float grown, const float *decay, Work *work)
{
    const float rate = work->terms[CHARGE] + work->terms[DISCHARGE];
    float per_rate = work->coefficients[rate > 0.0f ? CHARGE : DISCHARGE];
    per_rate += work->coefficients[KINETIC] * saturation_slope(rate);
    per_rate *= grown + x[X_OHMIC];
    work->H[X_INITIAL_HYSTERESIS] = decay[0] * grown * work->coefficients[HYSTERESIS];
    for (int pair = 0; pair < N_PAIRS; pair++) {
        const int column = PAIRS + 2 * pair;
        float gain = work->coefficients[column];
        if (work->coefficients[column + 1] > 0.0f) {
            gain += work->coefficients[column + 1] * saturation_slope(work->terms[column]);
        }
        gain *= grown;
        work->H[X_INITIAL_PAIRS + pair] = decay[1 + pair] * gain;
        per_rate += (1.0f - decay[1 + pair]) * gain;
    }
    work->H[X_CURRENT_OFFSET] = -per_rate;
}

/* The voltage that the current offset and the model-error states add to that of the circuit. */
static float error_states_voltage(const float *x, const float *H)
{
    float volts = H[X_CURRENT_OFFSET] * x[X_CURRENT_OFFSET];
    for (int i = FIRST_ERROR; i < FIRST_INITIAL; i++) {
        volts += H[i] * x[i];
    }
    return volts;
}

/* The mean SOC over the block's rows. x holds the SOC at the block's end. */
static float soc_in_block(const float *x, const Block *block)
{
    return x[X_SOC] - (1.0f + x[X_INV_SOH_EXCESS]) * (block->charge - block->charge_at_row);
}

/* Write H for all but the model-error states. Return h(x), and write the variance of the linearisation
 * error. */
static float linearise(const Filter *ekf, const Place *place, const Block *block, Work *work,
                       float *curvature_variance)
{
    float *H = work->H;
    const float variance = greater(soc_variance(ekf), 0.0f), soc = soc_in_block(ekf->x, block);
    write_filter_terms(ekf->x, block->terms, block->decay, work->terms);
    /* Use central differences at the three Gauss-Hermite points of SOC, which are steadier than a tangent. */
    const float half_span = greater(sqrtf(3.0f * variance), tuning.min_chord);
    const float below = circuit_voltage(ekf, place, soc - half_span, work);
    const float above = circuit_voltage(ekf, place, soc + half_span, work);
    const float middle = circuit_voltage(ekf, place, soc, work);
    const float curvature_v =
        ((above - middle) + (below - middle)) * variance / (2.0f * half_span * half_span);
    H[X_SOC] = (above - below) / (2.0f * half_span);
    H[X_VOLTAGE_OFFSET] = 1.0f;
    H[X_RESISTANCE] = work->polarisation_v;
    H[X_OHMIC] = work->ohmic_v;
    /* Ageing stretches the fitted curve along SOC, and the slope above includes that stretch. */
    const float shift_slope =
        (lithium_loss_shift(soc + half_span) - lithium_loss_shift(soc - half_span)) / (2.0f * half_span);
    const float stretch = 1.0f + ageing(ekf) * shift_slope;
    H[X_INV_SOH_EXCESS] =
        modes[ekf->mode].ages * (H[X_RESISTANCE] + H[X_SOC] / stretch * lithium_loss_shift(soc));
    for (int j = 0; j < N_SHAPES; j++) {
        H[X_SHAPE_1 + j] = work->shapes[j];
    }
    linearise_circuit_states(ekf->x, growth(ekf), block->decay, work);
    *curvature_variance = 2.0f * curvature_v * curvature_v;
    return middle + (curvature_v + error_states_voltage(ekf->x, H));
}
