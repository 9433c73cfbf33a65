#define _POSIX_C_SOURCE 199309L
#include <time.h>

#include "board.h"

static struct timespec started;

void start_cost(void) { clock_gettime(CLOCK_MONOTONIC, &started); }

uint32_t cost_since_start(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)((now.tv_sec - started.tv_sec) * 1000000000L + now.tv_nsec - started.tv_nsec);
}

void paint_stack(void) {}

uint32_t stack_since_painted(void) { return 0; }
