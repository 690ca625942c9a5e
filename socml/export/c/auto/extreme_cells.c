/* The SOC of a pack's lowest and highest cell, as offsets from the mean cell that the bank estimates.
 *
 * An offset moves only as far as is needed to explain its cell's voltage to within a tolerance.
 *
 * Python: socml/estimators/auto/filter/_extreme_cells.py
 */

/* Add a row's extreme voltages to the block, unless they are missing. */
static void add_extreme_cells(gauge_extreme_cells *cells, float mean_v, float lowest_v, float highest_v)
{
    if (!(MIN_VOLTAGE_V < lowest_v && lowest_v <= highest_v)) {
        return;
    }
    cells->is_at_limit = lowest_v < cell.min_v - LIMIT_MARGIN_V || highest_v > cell.max_v + LIMIT_MARGIN_V;
    /* If the number of cells in series is not exact, the mean can lie outside the two extremes. */
    const bool is_between = lowest_v - TOLERANCE_V < mean_v && mean_v < highest_v + TOLERANCE_V;
    const float middle_v = is_between ? mean_v : (lowest_v + highest_v) / 2.0f;
    cells->offset_sums_v[LOWEST] += lowest_v - middle_v;
    cells->offset_sums_v[HIGHEST] += highest_v - middle_v;
    cells->n_rows++;
}

/* Correct both offsets by the block's mean voltages. `ekf` is the most probable filter. */
static void update_extreme_cells(const Filter *ekf, Track *track, const Place *place, Work *work)
{
    gauge_extreme_cells *cells = &track->cells;
    const Block *block = &track->block;
    write_filter_terms(ekf->x, block->terms, block->decay, work->terms);
    const float mean_v = circuit_voltage(ekf, place, ekf->x[X_SOC], work);
    const float tolerance_v = TOLERANCE_V + TOLERANCE_PER_POLARISATION * fabsf(work->polarisation_v);
    for (int which = LOWEST; which <= HIGHEST; which++) {
        const float soc = ekf->x[X_SOC] + cells->soc_offset[which];
        const float below_v = circuit_voltage(ekf, place, soc - HALF_SPAN, work);
        const float above_v = circuit_voltage(ekf, place, soc + HALF_SPAN, work);
        const float error_v = mean_v + cells->offset_sums_v[which] / (float)cells->n_rows -
                              circuit_voltage(ekf, place, soc, work);
        const float excess_v = sign(error_v) * greater(fabsf(error_v) - tolerance_v, 0.0f);
        const float correction = excess_v / greater((above_v - below_v) / (2.0f * HALF_SPAN), MIN_SLOPE_V);
        cells->soc_offset[which] +=
            clamp(correction, -MAX_CORRECTION, MAX_CORRECTION) * lesser(block->seconds / SETTLING_S, 1.0f);
        cells->offset_sums_v[which] = 0.0f;
    }
    cells->soc_offset[LOWEST] = clamp(cells->soc_offset[LOWEST], -MAX_CELL_OFFSET, 0.0f);
    cells->soc_offset[HIGHEST] = clamp(cells->soc_offset[HIGHEST], 0.0f, MAX_CELL_OFFSET);
    cells->n_rows = 0;
}

/* The part of the mean cell's capacity between an empty lowest cell and a full highest cell. */
static float usable_fraction(const gauge_extreme_cells *cells)
{
    return 1.0f + cells->soc_offset[LOWEST] - cells->soc_offset[HIGHEST];
}
