/* The layout of the state. It is here so that firmware can reserve and copy one; only the library reads its fields.
 *
 * It holds no pointers. Whoever changes the layout or a field's meaning must raise EDGEPRED_STATE_FORMAT.
 */
#ifndef EDGEPRED_STATE_H
#define EDGEPRED_STATE_H

#include <stdint.h>

#include "edgepred_config.h"

#define EDGEPRED_STATE_FORMAT 1

/* Every list below is in order of time. Each has one spare place, so that an entry goes in before the oldest leaves. */

typedef struct {
    int32_t count;
    uint32_t time_s[EDGEPRED_MAX_MARKS + 1];
} edgepred_marks;

typedef struct {
    int32_t count;
    uint32_t time_s[EDGEPRED_MAX_READINGS + 1];
    float mgdl[EDGEPRED_MAX_READINGS + 1];
    edgepred_marks sensor_changes;
    edgepred_marks calibrations;
    uint32_t trace_start_s; /* the first reading after the newest break */
    int32_t break_cause;    /* an edgepred_status */
    float spacing_s;        /* the usual interval, weighted by time so that extra readings count little */
    float spacing_evidence_s;
} edgepred_readings;

typedef struct {
    uint32_t time_s;
    float amount;
    uint16_t id;
    uint16_t kind;
} edgepred_treatment_entry;

typedef struct {
    int32_t count;
    edgepred_treatment_entry entries[EDGEPRED_MAX_TREATMENTS + 1];
} edgepred_treatments;

/* What this person's days are usually like. Every sum fades by a share each day. */
typedef struct {
    float rows[EDGEPRED_PROFILE_ROWS][EDGEPRED_SLOTS]; /* sums by time of day: only those that the model reads */
    float totals[EDGEPRED_QUANTITIES];                 /* the month's sums over the whole day */
    float rate_products[EDGEPRED_RATE_LAGS];
    float level_squares;
    float amounts[2]; /* of carbs and of boluses */
    float amount_squares[2];
    uint32_t today; /* in days since 1970 */
} edgepred_profile;

typedef struct {
    uint32_t since_s;   /* the newest reading or, before any, the first sign of life */
    uint32_t told_at_s; /* the length of this silence at its newest line; 0 if it has had none */
    uint32_t has_begun; /* whether since_s is known */
} edgepred_silence;

typedef struct {
    float urgent_low;
    float low;
    float high;
} edgepred_limits;

typedef struct {
    uint32_t checksum; /* the CRC-32 of all that follows */
    uint32_t format;
    uint32_t model_id;
    uint32_t max_readings;
    uint32_t max_treatments;
    edgepred_limits limits;
    uint32_t sensitivity;
    uint32_t clock_s; /* the wearer's clock at the newest reading, counted from its own 1970 */
    edgepred_silence silence;
    edgepred_readings readings;
    edgepred_treatments treatments;
    edgepred_profile profile;
} edgepred_state;

#endif
