/* Stores a state as firmware would, and exits with the number of the first check that fails. */
#include <string.h>

#include "edgepred.h"

#define START_S 1800000000u

static edgepred_state state;
static edgepred_state restored;

static edgepred_line fed(edgepred_state *target, uint32_t step) {
    edgepred_line line;
    edgepred_reading(target, START_S + 300 * step, 3600, (float)(100 + step % 30), EDGEPRED_SHOWED_NUMBER, &line);
    return line;
}

int main(void) {
    if (edgepred_is_intact(&restored)) {
        return 1;
    }
    edgepred_init(&state);
    for (uint32_t step = 0; step < 400; step++) {
        fed(&state, step);
    }
    edgepred_seal(&state);
    memcpy(&restored, &state, sizeof state);
    if (!edgepred_is_intact(&restored)) {
        return 2;
    }
    unsigned char *bytes = (unsigned char *)&restored;
    for (size_t back = 1; back <= sizeof restored; back += back + 64 < sizeof restored - 997 ? 997 : 9) {
        bytes[sizeof restored - back] ^= 4;
        if (edgepred_is_intact(&restored)) {
            return 3;
        }
        bytes[sizeof restored - back] ^= 4;
    }
    const edgepred_line first = fed(&state, 400);
    const edgepred_line second = fed(&restored, 400);
    if (first.status != EDGEPRED_OK || memcmp(first.mean, second.mean, sizeof first.mean) != 0) {
        return 4;
    }
    state.model_id++;
    edgepred_seal(&state);
    restored.format++;
    edgepred_seal(&restored);
    return edgepred_is_intact(&state) || edgepred_is_intact(&restored) ? 5 : 0;
}
