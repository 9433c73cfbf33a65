/* Events in, lines out. */
#include "edgepred_forecast.h"

#define MAX_KEPT_MGDL 1e9f /* so that no sum of a faulty sensor's values overflows a float */

static void start_line(edgepred_line *line, edgepred_status status, unsigned alerts) {
    const edgepred_risk no_risk = {NAN, NAN, NAN, NAN, NAN, NAN, NAN};
    line->status = status;
    line->alerts = alerts;
    line->glucose = NAN;
    line->trend = NAN;
    line->p_low = NAN;
    line->risk = no_risk;
    for (int at = 0; at < EDGEPRED_HORIZONS; at++) {
        line->mean[at] = NAN;
        line->low[at] = NAN;
        line->high[at] = NAN;
    }
}

/* These need no model. A sensor's LOW or HIGH is beyond every limit. */
static unsigned measured_alerts(const edgepred_limits *limits, float glucose, edgepred_showed showed) {
    if (glucose < limits->urgent_low || showed == EDGEPRED_SHOWED_LOW) {
        return EDGEPRED_LOW | EDGEPRED_URGENT_LOW;
    }
    if (glucose < limits->low) {
        return EDGEPRED_LOW;
    }
    return glucose > limits->high || showed == EDGEPRED_SHOWED_HIGH ? EDGEPRED_HIGH : 0;
}

static bool is_in_range(float mgdl) { return mgdl >= FLOOR_MGDL && mgdl <= CEILING_MGDL; }

static void fill_line(const edgepred_state *state, edgepred_showed showed, edgepred_line *line) {
    const edgepred_readings *readings = &state->readings;
    const float glucose = rounded(newest_mgdl(readings), 10);
    const bool is_number = showed == EDGEPRED_SHOWED_NUMBER;
    const bool is_usable = is_number && is_in_range(newest_mgdl(readings));
    const edgepred_status status = is_usable ? edgepred_readings_status(readings) : EDGEPRED_OUT_OF_RANGE;

    start_line(line, status, measured_alerts(&state->limits, glucose, showed));
    line->glucose = glucose;
    if (is_number) {
        line->trend = rounded(edgepred_readings_trend(readings), 100);
    }
    if (status == EDGEPRED_OK) {
        network_inputs inputs;
        network_outputs outputs;
        edgepred_make_inputs(state, &inputs);
        edgepred_run_network(&inputs, &outputs);
        edgepred_add_forecast(state, &outputs, line);
    }
}

bool edgepred_reading(edgepred_state *state, uint32_t time_s, int32_t utc_offset_s, float mgdl, edgepred_showed showed,
                      edgepred_line *line) {
    if (!(mgdl > 0 && isfinite(mgdl))) {
        return edgepred_sensor_error(state, time_s, line);
    }
    edgepred_readings *readings = &state->readings;
    if (readings->count > 0 && time_s < newest_time(readings) - KEEP_S) {
        edgepred_clock_lost(state); /* too old to be late: one wrong date must not silence all that follow */
    }
    const uint32_t clock_s = time_s + (uint32_t)utc_offset_s;
    if (readings->count > 0 && time_s > newest_time(readings) && clock_s / DAY_S > state->clock_s / DAY_S) {
        edgepred_profile_close_day(state, clock_s / DAY_S);
        edgepred_treatments_forget_old(&state->treatments, time_s);
    }
    if (!edgepred_readings_add(readings, time_s, smaller(mgdl, MAX_KEPT_MGDL))) {
        return false;
    }
    const edgepred_silence heard = {.since_s = time_s, .told_at_s = 0, .has_begun = true};
    state->silence = heard;
    state->clock_s = clock_s;
    fill_line(state, showed, line);
    return true;
}

/* A clock that is behind the newest reading cannot vouch for it either, so that counts as silence too. */
static uint32_t silence_length_s(edgepred_silence *silence, uint32_t time_s) {
    if (!silence->has_begun) {
        silence->has_begun = true;
        silence->since_s = time_s;
    }
    return time_s > silence->since_s ? time_s - silence->since_s : silence->since_s - time_s;
}

static unsigned silence_alerts(uint32_t length_s) { return length_s >= NO_DATA_S ? EDGEPRED_NO_DATA : 0; }

bool edgepred_sensor_error(edgepred_state *state, uint32_t time_s, edgepred_line *line) {
    if (state->silence.has_begun && time_s < state->silence.since_s) {
        return false; /* a newer reading has been shown */
    }
    start_line(line, EDGEPRED_SENSOR_ERROR, silence_alerts(silence_length_s(&state->silence, time_s)));
    return true;
}

bool edgepred_tick(edgepred_state *state, uint32_t time_s, edgepred_line *line) {
    const uint32_t length_s = silence_length_s(&state->silence, time_s);
    if ((float)length_s < smaller(state->readings.spacing_s + OVERDUE_S, NO_DATA_S)) {
        return false;
    }
    const uint32_t told_at_s = state->silence.told_at_s;
    const bool was_just_told = told_at_s != 0 && length_s >= told_at_s && length_s - told_at_s < REPEAT_S;
    if (was_just_told && silence_alerts(length_s) == silence_alerts(told_at_s)) {
        return false;
    }
    state->silence.told_at_s = length_s;
    start_line(line, EDGEPRED_STALE, silence_alerts(length_s));
    return true;
}

void edgepred_sensor_change(edgepred_state *state, uint32_t time_s) {
    edgepred_readings_mark(&state->readings, &state->readings.sensor_changes, time_s);
}

void edgepred_calibration(edgepred_state *state, uint32_t time_s) {
    edgepred_readings_mark(&state->readings, &state->readings.calibrations, time_s);
}

void edgepred_clock_set(edgepred_state *state, int32_t step_s) {
    state->clock_s += (uint32_t)step_s;
    const bool is_shifted = edgepred_readings_shift(&state->readings, step_s) &&
                            edgepred_treatments_shift(&state->treatments, step_s) &&
                            (!state->silence.has_begun || shift_time(&state->silence.since_s, step_s));
    if (!is_shifted) {
        edgepred_clock_lost(state);
    }
}

/* Nothing recent can be dated any more. The daily profile stays. */
void edgepred_clock_lost(edgepred_state *state) {
    edgepred_readings_clear(&state->readings);
    state->treatments.count = 0;
    state->silence.has_begun = false;
}

bool edgepred_set_limits(edgepred_state *state, float urgent_low, float low, float high) {
    const bool is_possible = is_in_range(urgent_low) && is_in_range(low) && is_in_range(high);
    if (is_possible) {
        const edgepred_limits limits = {urgent_low, low, high};
        state->limits = limits;
    }
    return is_possible;
}

bool edgepred_set_sensitivity(edgepred_state *state, edgepred_sensitivity sensitivity) {
    const bool is_possible = (unsigned)sensitivity <= EDGEPRED_SENSITIVITY_HIGH;
    if (is_possible) {
        state->sensitivity = sensitivity;
    }
    return is_possible;
}
