/* What the network's outputs mean. */
#include "edgepred_forecast.h"

void edgepred_dequantize(const int8_t *numbers, int count, float step, int zero, float *values) {
    for (int at = 0; at < count; at++) {
        values[at] = (float)(numbers[at] - zero) * step;
    }
}

void edgepred_head_glucose(const float *values, const head_scaling *scaling, forecast_estimate *estimate) {
    for (int at = 0; at < EDGEPRED_HORIZONS; at++) {
        estimate->mean[at] = values[at] * scaling->scales[at] + scaling->offset;
    }
}

void edgepred_head_change(const float *values, const head_scaling *scaling, forecast_estimate *estimate) {
    for (int at = 0; at < EDGEPRED_HORIZONS; at++) {
        estimate->mean[at] = values[at] * scaling->scales[at] + scaling->offset + estimate->level;
    }
}

void edgepred_head_sigma(const float *values, const head_scaling *scaling, forecast_estimate *estimate) {
    for (int at = 0; at < EDGEPRED_HORIZONS; at++) {
        estimate->below[at] = larger(values[at], 0) * scaling->scales[at] * SIGMAS_TO_90_PERCENT;
        estimate->above[at] = estimate->below[at];
    }
}

void edgepred_head_log_sigma(const float *values, const head_scaling *scaling, forecast_estimate *estimate) {
    for (int at = 0; at < EDGEPRED_HORIZONS; at++) {
        estimate->below[at] = expf(values[at]) * scaling->scales[at] * SIGMAS_TO_90_PERCENT;
        estimate->above[at] = estimate->below[at];
    }
}

void edgepred_head_log_below(const float *values, const head_scaling *scaling, forecast_estimate *estimate) {
    for (int at = 0; at < EDGEPRED_HORIZONS; at++) {
        estimate->below[at] = expf(values[at]) * scaling->scales[at];
    }
}

void edgepred_head_log_above(const float *values, const head_scaling *scaling, forecast_estimate *estimate) {
    for (int at = 0; at < EDGEPRED_HORIZONS; at++) {
        estimate->above[at] = expf(values[at]) * scaling->scales[at];
    }
}

static void decode_knots(const risk_head *head, const float *outputs, float *answers) {
    float highest = -INFINITY; /* so that a lower limit never has the higher chance */
    for (int knot = 0; knot < head->knots; knot++) {
        highest = larger(highest, outputs[knot]);
        answers[knot] = head->is_chance ? highest : outputs[knot] * head->scale + head->offset;
    }
}

float edgepred_risk_answer(const forecast_estimate *estimate, int head_index, float glucose, float limit) {
    const risk_head *head = &edgepred_risk_heads[head_index];
    const float *knots = head->knots_mgdl;
    float answers[MAX_KNOTS] = {0};
    decode_knots(head, estimate->risk[head_index], answers);

    const float wanted = clamped(head->from_reading ? limit - glucose : limit, knots[0], knots[head->knots - 1]);
    int upper = 1;
    while (knots[upper] < wanted) {
        upper++;
    }
    const float share = (wanted - knots[upper - 1]) / (knots[upper] - knots[upper - 1]);
    return answers[upper - 1] + share * (answers[upper] - answers[upper - 1]);
}
