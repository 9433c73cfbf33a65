/* edgepred: glucose forecasts from a CGM's readings. It is not a medical device. Never dose by it.
 *
 * This header is the whole API. The library allocates nothing, does no I/O, reads no clock and has no globals.
 * Make one call at a time on a state.
 * Glucose is in mg/dL, times are Unix seconds, and a number that a line does not have is NAN.
 */
#ifndef EDGEPRED_H
#define EDGEPRED_H

#include <stdbool.h>
#include <stdint.h>

#include "edgepred_state.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    EDGEPRED_OK,           /* the line has a forecast; every other status says why it has none */
    EDGEPRED_WARMING_UP,   /* too few readings so far, or since a new sensor */
    EDGEPRED_GAP,          /* too few since a gap */
    EDGEPRED_JUMP,         /* too few since a sudden step */
    EDGEPRED_STUCK,        /* the sensor may be stuck */
    EDGEPRED_OUT_OF_RANGE, /* the reading is beyond what the sensor can measure */
    EDGEPRED_STALE,        /* there is no recent reading */
    EDGEPRED_SENSOR_ERROR  /* the sensor reports a fault */
} edgepred_status;

typedef enum {
    EDGEPRED_LOW_SOON = 1 << 0,
    EDGEPRED_LOW = 1 << 1,
    EDGEPRED_URGENT_LOW = 1 << 2,
    EDGEPRED_HIGH_SOON = 1 << 3,
    EDGEPRED_HIGH = 1 << 4,
    EDGEPRED_NO_DATA = 1 << 5
} edgepred_alert;

/* What the sensor showed. With LOW or HIGH, the reading's value is the end of its range, such as 40 or 400. */
typedef enum { EDGEPRED_SHOWED_NUMBER, EDGEPRED_SHOWED_LOW, EDGEPRED_SHOWED_HIGH } edgepred_showed;

/* Their amounts are grams, units of rapid insulin, units an hour, and a count. */
typedef enum { EDGEPRED_CARBS, EDGEPRED_BOLUS, EDGEPRED_BASAL, EDGEPRED_STEPS } edgepred_treatment_kind;

/* How readily EDGEPRED_LOW_SOON holds. */
typedef enum { EDGEPRED_SENSITIVITY_LOW, EDGEPRED_SENSITIVITY_NORMAL, EDGEPRED_SENSITIVITY_HIGH } edgepred_sensitivity;

typedef struct {
    float limit;          /* the wearer's low limit */
    float low;            /* the chance of a reading under it in the next 30 minutes */
    float urgent_low;     /* the same for the urgent limit */
    float minutes_to_low; /* if that low comes, when it begins */
    float lowest;         /* if that low comes, the lowest reading in the next hour */
    float still_low;      /* when under the limit, the chance that the reading in 30 minutes still is */
    float night;          /* from 20:00 to 02:00, the chance of 15 minutes under the limit within 7 hours */
} edgepred_risk;

typedef struct {
    edgepred_status status;
    unsigned alerts; /* the edgepred_alert conditions that hold now */
    float glucose;
    float trend;                   /* mg/dL a minute */
    float mean[EDGEPRED_HORIZONS]; /* at each of edgepred_horizons_min */
    float low[EDGEPRED_HORIZONS];  /* low to high is the 90% interval */
    float high[EDGEPRED_HORIZONS];
    float p_low; /* the chance of a reading under 70 in the next 30 minutes */
    edgepred_risk risk;
} edgepred_line;

extern const uint16_t edgepred_horizons_min[EDGEPRED_HORIZONS];

/* Starts to follow one person, with the limits 54, 70 and 250 and normal sensitivity. */
void edgepred_init(edgepred_state *state);

/* Each returns false, and changes nothing, if a value is impossible. Limits are from 20 to 600. */
bool edgepred_set_limits(edgepred_state *state, float urgent_low, float low, float high);
bool edgepred_set_sensitivity(edgepred_state *state, edgepred_sensitivity sensitivity);

/* These three return true if they filled `line`.
 *
 * A reading gives a line if it is the newest. A late one is put in its place, and a repeated one is ignored. A value
 * that is not a positive number counts as a sensor error. The wearer's clock shows time_s + utc_offset_s.
 * Call edgepred_tick about once a minute: it gives a line when readings are overdue, so that silence is noticed. */
bool edgepred_reading(edgepred_state *state, uint32_t time_s, int32_t utc_offset_s, float mgdl, edgepred_showed showed,
                      edgepred_line *line);
bool edgepred_sensor_error(edgepred_state *state, uint32_t time_s, edgepred_line *line);
bool edgepred_tick(edgepred_state *state, uint32_t time_s, edgepred_line *line);

/* Returns false, and changes nothing, if the amount is impossible. A treatment with the id, time and kind of an
 * earlier one replaces it. With the id 0, each one counts and none can be retracted. */
bool edgepred_treatment(edgepred_state *state, uint32_t time_s, edgepred_treatment_kind kind, float amount,
                        uint16_t id);
void edgepred_retract(edgepred_state *state, uint16_t id);

void edgepred_sensor_change(edgepred_state *state, uint32_t time_s);
void edgepred_calibration(edgepred_state *state, uint32_t time_s);

/* The clock that gave the times so far has moved, by a known or an unknown step. Summer time is no such move. */
void edgepred_clock_set(edgepred_state *state, int32_t step_s);
void edgepred_clock_lost(edgepred_state *state);

/* Seal the state just before you copy it to flash. After reading it back, use it only if it is intact: undamaged, and
 * of the same format, model and capacities. Otherwise call edgepred_init. The state is health data. */
void edgepred_seal(edgepred_state *state);
bool edgepred_is_intact(const edgepred_state *state);

/* Whether this build gives the answers that were recorded at the export. It overwrites `scratch`. */
bool edgepred_self_test(edgepred_state *scratch);

#ifdef __cplusplus
}
#endif

#endif
