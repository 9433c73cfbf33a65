/* Makes the calls in calls.bin on an exported library, and writes what each gave and cost to answers.bin.
 *
 * benchmarks/c_harness.py writes the one and reads the other, so the enum and the structs here follow its own.
 */
#include <stdio.h>
#include <string.h>

#include "board.h"
#include "edgepred_forecast.h"

enum {
    READING,
    TREATMENT,
    RETRACT,
    SENSOR_CHANGE,
    CALIBRATION,
    SENSOR_ERROR,
    TICK,
    CLOCK_SET,
    CLOCK_LOST,
    SET_LIMITS,
    SET_SENSITIVITY,
    RUN_NETWORK,
    SELF_TEST
};

typedef struct __attribute__((packed)) {
    int32_t function;
    uint32_t time_s;
    int32_t integers[2];
    float floats[3];
    network_inputs inputs;
} library_call;

typedef struct __attribute__((packed)) {
    uint32_t result;
    uint32_t cost;
    uint32_t stack_bytes;
    uint32_t status;
    uint32_t alerts;
    float glucose;
    float trend;
    float p_low;
    edgepred_risk risk;
    float curves[3][EDGEPRED_HORIZONS];
    network_inputs inputs;
    network_outputs outputs;
} library_answer;

static edgepred_state state;
static edgepred_line line;
static library_call call;
static library_answer answer;

static bool make_call(void) {
    switch (call.function) {
    case READING:
        return edgepred_reading(&state, call.time_s, call.integers[0], call.floats[0], call.integers[1], &line);
    case TREATMENT:
        return edgepred_treatment(&state, call.time_s, call.integers[0], call.floats[0], (uint16_t)call.integers[1]);
    case RETRACT:
        edgepred_retract(&state, (uint16_t)call.integers[0]);
        break;
    case SENSOR_CHANGE:
        edgepred_sensor_change(&state, call.time_s);
        break;
    case CALIBRATION:
        edgepred_calibration(&state, call.time_s);
        break;
    case SENSOR_ERROR:
        return edgepred_sensor_error(&state, call.time_s, &line);
    case TICK:
        return edgepred_tick(&state, call.time_s, &line);
    case CLOCK_SET:
        edgepred_clock_set(&state, call.integers[0]);
        break;
    case CLOCK_LOST:
        edgepred_clock_lost(&state);
        break;
    case SET_LIMITS:
        return edgepred_set_limits(&state, call.floats[0], call.floats[1], call.floats[2]);
    case SET_SENSITIVITY:
        return edgepred_set_sensitivity(&state, call.integers[0]);
    case RUN_NETWORK:
        edgepred_run_network(&call.inputs, &answer.outputs);
        break;
    case SELF_TEST:
        return edgepred_self_test(&state);
    }
    return false;
}

static void copy_line(void) {
    answer.status = line.status;
    answer.alerts = line.alerts;
    answer.glucose = line.glucose;
    answer.trend = line.trend;
    answer.p_low = line.p_low;
    answer.risk = line.risk;
    memcpy(answer.curves[0], line.mean, sizeof line.mean);
    memcpy(answer.curves[1], line.low, sizeof line.low);
    memcpy(answer.curves[2], line.high, sizeof line.high);
}

int main(void) {
    FILE *calls = fopen("calls.bin", "rb");
    FILE *answers = fopen("answers.bin", "wb");
    if (!calls || !answers) {
        return 1;
    }
    edgepred_init(&state);
    while (fread(&call, sizeof call, 1, calls) == 1) {
        paint_stack();
        start_cost();
        answer.result = make_call();
        answer.cost = cost_since_start();
        answer.stack_bytes = stack_since_painted();
        copy_line();
        if (call.function == READING && answer.result && line.status == EDGEPRED_OK) {
            edgepred_make_inputs(&state, &answer.inputs);
        }
        fwrite(&answer, sizeof answer, 1, answers);
    }
    return fclose(calls) != 0 || fclose(answers) != 0;
}
