/* What this person's days are usually like, by time of day. It takes in each day at the next one's first reading. */
#include "edgepred_history.h"

#define EDGES (SLOTS + 1) /* a slot lies between the edge of its own index and the next */
#define STUCK_EDGES (STUCK_S / SLOT_S + 1)
#define NO_ROW (-1)

static const int8_t row_of[][EDGEPRED_QUANTITIES] = PROFILE_ROW_OF; /* by kind of days and quantity */
static const float memory_days[] = MEMORY_DAYS;

/* One day's readings, at the edges of its slots. */
typedef struct {
    int64_t midnight_s;
    float level[EDGES];
    bool is_covered[EDGES];
} day_trace;

/* A flat hour that is out of range is a stuck or saturated sensor, not the wearer. */
static bool is_stuck(const float *hour) {
    float lowest = hour[0];
    float highest = hour[0];
    for (int edge = 1; edge < STUCK_EDGES; edge++) {
        lowest = smaller(lowest, hour[edge]);
        highest = larger(highest, hour[edge]);
    }
    return highest - lowest <= STUCK_SPREAD_MGDL + ROUNDING_MGDL && (lowest < LOW_MGDL || highest > STUCK_ABOVE_MGDL);
}

static void trace_day(const edgepred_readings *readings, day_trace *day) {
    for (int edge = 0; edge < EDGES; edge++) {
        const int64_t time_s = day->midnight_s + (edge - 1) * SLOT_S;
        const int after = edgepred_readings_from(readings, time_s);
        day->level[edge] = edgepred_readings_level(readings, 0, time_s);
        day->is_covered[edge] = after > 0 && after < readings->count &&
                                readings->time_s[after] - readings->time_s[after - 1] <= MAX_BRIDGED_GAP_S;
    }
    for (int first = 0; first + STUCK_EDGES <= EDGES; first++) {
        if (is_stuck(&day->level[first])) {
            for (int edge = first; edge < first + STUCK_EDGES; edge++) {
                day->is_covered[edge] = false;
            }
        }
    }
}

static bool is_seen(const day_trace *day, int slot) { return day->is_covered[slot] && day->is_covered[slot + 1]; }

/* In mg/dL a slot, and zero where the slot was not seen. */
static float rate_in(const day_trace *day, int slot) {
    return is_seen(day, slot) ? clamped(day->level[slot + 1] - day->level[slot], -MAX_RATE_MGDL, MAX_RATE_MGDL) : 0;
}

static float fading(int days) { return 1 - 1 / memory_days[days]; }

static void fade(float *sums, int count, int days) {
    const float share = fading(days);
    for (int at = 0; at < count; at++) {
        sums[at] *= share;
    }
}

static void fade_rows(edgepred_profile *profile, int days) {
    for (int quantity = 0; quantity < EDGEPRED_QUANTITIES; quantity++) {
        if (row_of[days][quantity] != NO_ROW) {
            fade(profile->rows[row_of[days][quantity]], SLOTS, days);
        }
    }
}

static void fade_all(edgepred_profile *profile, int kind_of_day) {
    fade_rows(profile, DAYS_RECENT);
    fade_rows(profile, DAYS_MONTH);
    fade_rows(profile, kind_of_day);
    fade(profile->totals, COUNT_OF(profile->totals), DAYS_MONTH);
    fade(profile->rate_products, COUNT_OF(profile->rate_products), DAYS_MONTH);
    fade(&profile->level_squares, 1, DAYS_MONTH);
    fade(profile->amounts, COUNT_OF(profile->amounts), DAYS_MONTH);
    fade(profile->amount_squares, COUNT_OF(profile->amount_squares), DAYS_MONTH);
}

static void add_to_rows(edgepred_profile *profile, int kind_of_day, int quantity, int slot, float value) {
    const int memories[] = {DAYS_RECENT, DAYS_MONTH, kind_of_day};
    for (int at = 0; at < COUNT_OF(memories); at++) {
        const int row = row_of[memories[at]][quantity];
        if (row != NO_ROW) {
            profile->rows[row][slot] += value;
        }
    }
}

/* The day is summed on its own first, because a float that is already large would lose each slot's last digits. */
static void add_glucose(edgepred_profile *profile, int kind_of_day, const day_trace *day) {
    float totals[EDGEPRED_QUANTITIES] = {0};
    float level_squares = 0;
    for (int slot = 0; slot < SLOTS; slot++) {
        if (!is_seen(day, slot)) {
            continue;
        }
        const float level = day->level[slot + 1];
        const float rate = rate_in(day, slot);
        const float values[] = {
            [QUANTITY_SEEN] = 1,
            [QUANTITY_LEVEL] = level,
            [QUANTITY_RATE] = rate,
            [QUANTITY_RISE] = larger(rate, 0),
            [QUANTITY_RATE_SQUARED] = rate * rate,
            [QUANTITY_LOW] = level < LOW_MGDL,
        };
        for (int quantity = 0; quantity < COUNT_OF(values); quantity++) {
            add_to_rows(profile, kind_of_day, quantity, slot, values[quantity]);
            totals[quantity] += values[quantity];
        }
        level_squares += level * level;
    }
    for (int quantity = 0; quantity < EDGEPRED_QUANTITIES; quantity++) {
        profile->totals[quantity] += totals[quantity];
    }
    profile->level_squares += level_squares;
}

static void add_rate_products(edgepred_profile *profile, const day_trace *day) {
    static const uint8_t lags[] = RATE_LAGS;
    float rates[SLOTS];
    for (int slot = 0; slot < SLOTS; slot++) {
        rates[slot] = rate_in(day, slot);
    }
    for (int at = 0; at < COUNT_OF(lags); at++) {
        float sum = 0;
        for (int slot = lags[at]; slot < SLOTS; slot++) {
            sum += rates[slot] * rates[slot - lags[at]];
        }
        profile->rate_products[at] += sum;
    }
}

static void add_treatments(edgepred_state *state, int kind_of_day, int64_t midnight_s, edgepred_treatment_kind kind) {
    edgepred_profile *profile = &state->profile;
    const int quantity = kind == EDGEPRED_CARBS ? QUANTITY_CARBS : QUANTITY_BOLUS;
    treatment_walk walk = edgepred_treatments_during(&state->treatments, kind, midnight_s, midnight_s + DAY_S - 1);
    edgepred_treatment_entry entry;
    while (edgepred_treatments_next(&walk, &entry)) {
        add_to_rows(profile, kind_of_day, quantity, (int32_t)(entry.time_s - midnight_s) / SLOT_S, entry.amount);
        profile->totals[quantity] += entry.amount;
        profile->amounts[kind] += entry.amount;
        profile->amount_squares[kind] += entry.amount * entry.amount;
    }
}

void edgepred_profile_close_day(edgepred_state *state, uint32_t next_day) {
    const int kind_of_day = edgepred_profile_kind_of_day(state->clock_s / DAY_S);
    day_trace day;
    day.midnight_s = newest_time(&state->readings) - state->clock_s % DAY_S;
    trace_day(&state->readings, &day);

    fade_all(&state->profile, kind_of_day);
    add_glucose(&state->profile, kind_of_day, &day);
    add_rate_products(&state->profile, &day);
    add_treatments(state, kind_of_day, day.midnight_s, EDGEPRED_CARBS);
    add_treatments(state, kind_of_day, day.midnight_s, EDGEPRED_BOLUS);
    state->profile.today = next_day;
}

int edgepred_profile_kind_of_day(uint32_t day) {
    const uint32_t weekday = (day + 3) % 7; /* 1970 began on a Thursday */
    return weekday >= 5 ? DAYS_WEEKEND : DAYS_WORKING;
}

/* A made-up ordinary wearer stands in until there are real days. */
float edgepred_profile_overall(const edgepred_profile *profile, int quantity) {
    static const float ordinary[] = ORDINARY;
    return (profile->totals[quantity] + ordinary[quantity] * PRIOR_SLOTS) /
           (profile->totals[QUANTITY_SEEN] + PRIOR_SLOTS);
}

/* Weighted by size, so that small amounts count little. */
float edgepred_profile_usual_amount(const edgepred_profile *profile, edgepred_treatment_kind kind) {
    static const float ordinary[] = ORDINARY_AMOUNTS;
    return (profile->amount_squares[kind] + ordinary[kind] * ordinary[kind]) /
           (profile->amounts[kind] + ordinary[kind]);
}

float edgepred_profile_sum(const edgepred_profile *profile, int days, int quantity, int first, int count) {
    const float *row = profile->rows[row_of[days][quantity]];
    int slot = (first + SLOTS) % SLOTS;
    float sum = 0;
    for (int taken = 0; taken < count; taken++) {
        sum += row[slot];
        slot = slot + 1 < SLOTS ? slot + 1 : 0;
    }
    return sum;
}
