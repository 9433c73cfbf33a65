/* A fresh state, and the check of one that was stored. */
#include <stddef.h>
#include <string.h>

#include "edgepred_history.h"

#define CRC32_POLYNOMIAL 0xEDB88320u

void edgepred_init(edgepred_state *state) {
    memset(state, 0, sizeof *state);
    state->format = EDGEPRED_STATE_FORMAT;
    state->model_id = EDGEPRED_MODEL_ID;
    state->max_readings = EDGEPRED_MAX_READINGS;
    state->max_treatments = EDGEPRED_MAX_TREATMENTS;
    edgepred_set_limits(state, URGENT_LOW_MGDL, LOW_MGDL, HIGH_MGDL);
    edgepred_set_sensitivity(state, EDGEPRED_SENSITIVITY_NORMAL);
    edgepred_readings_clear(&state->readings);
}

/* The CRC-32 of zlib. It goes bit by bit, since it runs seldom and a table would cost flash. */
static uint32_t checksum_of(const edgepred_state *state) {
    const unsigned char *bytes = (const unsigned char *)state;
    uint32_t crc = UINT32_MAX;
    for (size_t at = sizeof state->checksum; at < sizeof *state; at++) {
        crc ^= bytes[at];
        for (int bit = 0; bit < 8; bit++) {
            crc = (crc >> 1) ^ (crc & 1 ? CRC32_POLYNOMIAL : 0);
        }
    }
    return ~crc;
}

void edgepred_seal(edgepred_state *state) { state->checksum = checksum_of(state); }

bool edgepred_is_intact(const edgepred_state *state) {
    return state->format == EDGEPRED_STATE_FORMAT && state->model_id == EDGEPRED_MODEL_ID &&
           state->max_readings == EDGEPRED_MAX_READINGS && state->max_treatments == EDGEPRED_MAX_TREATMENTS &&
           state->checksum == checksum_of(state);
}
