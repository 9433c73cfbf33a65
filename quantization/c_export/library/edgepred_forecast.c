/* From the network's outputs to a line's curves, chances and predicted alerts. */
#include "edgepred_forecast.h"

/* Logged insulin passes through two equal compartments, so that its action rises to a peak and then fades. */
typedef struct {
    float in_first; /* units */
    float in_both;
} insulin_left;

static insulin_left insulin_now(const edgepred_state *state) {
    const int64_t now_s = newest_time(&state->readings);
    treatment_walk walk = edgepred_treatments_during(&state->treatments, EDGEPRED_BOLUS, now_s - ACTS_FOR_S, now_s);
    edgepred_treatment_entry dose;
    insulin_left left = {0, 0};
    while (edgepred_treatments_next(&walk, &dose)) {
        const float age = seconds_between(dose.time_s, now_s) / PEAK_S;
        const float in_first = dose.amount * expf(-age);
        left.in_first += in_first;
        left.in_both += in_first * (1 + age);
    }
    return left;
}

/* How far, in mg/dL, the insulin that acts in this time lowers the forecast. */
static float insulin_fall(insulin_left left, float ahead_s) {
    const float ahead = ahead_s / PEAK_S;
    const float left_then = (left.in_both + ahead * left.in_first) * expf(-ahead);
    return INSULIN_MGDL_PER_UNIT * (left.in_both - left_then);
}

static float possible_mgdl(float mgdl) { return rounded(clamped(mgdl, FLOOR_MGDL, CEILING_MGDL), 10); }

static float chance(float log_odds) { return rounded(1 / (1 + expf(-log_odds)), 1000); }

static void add_curves(const forecast_estimate *estimate, insulin_left insulin, edgepred_line *line) {
    for (int at = 0; at < EDGEPRED_HORIZONS; at++) {
        const float mean = estimate->mean[at] - insulin_fall(insulin, 60.0f * edgepred_horizons_min[at]);
        line->mean[at] = possible_mgdl(mean);
        if (GIVES_INTERVAL) {
            line->low[at] = possible_mgdl(mean - estimate->below[at]);
            line->high[at] = possible_mgdl(mean + estimate->above[at]);
        }
    }
}

static bool is_bedtime(uint32_t clock_s) {
    return clock_s % DAY_S >= BEDTIME_FROM_S || clock_s % DAY_S < BEDTIME_UNTIL_S;
}

/* To be pulled down by insulin is to have a limit that is as much nearer. */
static void add_risk(const edgepred_state *state, const forecast_estimate *estimate, insulin_left insulin,
                     edgepred_line *line) {
    const float glucose = line->glucose;
    const float limit = state->limits.low;
    const float fall = insulin_fall(insulin, 60 * LOW_WITHIN_MIN);
    edgepred_risk *risk = &line->risk;

    line->p_low = chance(edgepred_risk_answer(estimate, RISK_LOW, glucose, LOW_MGDL + fall));
    risk->limit = limit;
    risk->low = chance(edgepred_risk_answer(estimate, RISK_LOW, glucose, limit + fall));
    risk->urgent_low = chance(edgepred_risk_answer(estimate, RISK_LOW, glucose, state->limits.urgent_low + fall));
    if (glucose < limit) {
        risk->still_low = chance(edgepred_risk_answer(estimate, RISK_STILL_LOW, glucose, limit + fall));
    } else if (risk->low >= SLIGHT_CHANCE) {
        const float minutes = edgepred_risk_answer(estimate, RISK_MINUTES_TO_LOW, glucose, limit + fall);
        const float depth = edgepred_risk_answer(estimate, RISK_DEPTH, glucose, limit + fall);
        risk->minutes_to_low = rintf(clamped(minutes, MIN_MINUTES_TO_LOW, LOW_WITHIN_MIN));
        risk->lowest = larger(rintf(limit - larger(depth, MIN_DEPTH_MGDL)), FLOOR_MGDL);
    }
    if (is_bedtime(state->clock_s)) {
        const float night_fall = insulin_fall(insulin, NIGHT_S);
        risk->night = chance(edgepred_risk_answer(estimate, RISK_NIGHT, glucose, limit + night_fall));
    }
}

static bool is_low_likely(const edgepred_state *state, const edgepred_line *line, float lowest_mean) {
    static const float thresholds[] = LOW_SOON_CHANCES;
    const float threshold = thresholds[state->sensitivity];
    const bool mean_goes_low = lowest_mean < state->limits.low;
    if (GIVES_RISK) {
        return line->risk.low >= threshold;
    }
    if (GIVES_LOW_LOGIT) { /* this chance is about 70 mg/dL, so a higher limit needs the mean too */
        return line->p_low >= threshold || (state->limits.low > LOW_MGDL && mean_goes_low);
    }
    return mean_goes_low;
}

/* Each holds only until the limit itself is crossed. */
static unsigned predicted_alerts(const edgepred_state *state, const edgepred_line *line) {
    float lowest = line->mean[0];
    float highest = line->mean[0];
    for (int at = 1; at < EDGEPRED_HORIZONS && edgepred_horizons_min[at] <= SOON_MIN; at++) {
        lowest = smaller(lowest, line->mean[at]);
        highest = larger(highest, line->mean[at]);
    }
    if (line->glucose >= state->limits.low && is_low_likely(state, line, lowest)) {
        return EDGEPRED_LOW_SOON;
    }
    return line->glucose <= state->limits.high && highest > state->limits.high ? EDGEPRED_HIGH_SOON : 0;
}

void edgepred_add_forecast(const edgepred_state *state, const network_outputs *outputs, edgepred_line *line) {
    forecast_estimate estimate;
    estimate.level = newest_mgdl(&state->readings);
    edgepred_decode(outputs, &estimate);

    const insulin_left insulin = insulin_now(state);
    add_curves(&estimate, insulin, line);
    if (GIVES_RISK) {
        add_risk(state, &estimate, insulin, line);
    } else if (GIVES_LOW_LOGIT) {
        line->p_low = chance(estimate.low_logit);
    }
    line->alerts |= predicted_alerts(state, line);
}
