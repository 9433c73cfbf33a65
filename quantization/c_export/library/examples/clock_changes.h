/* For replay.c: finds where a clock without an offset was set back, as when summer time ends.
 *
 * The sign is that the rows step back by whole hours, to times that already have readings. A row that is merely late
 * or shuffled fills a hole instead.
 */
#define MIN_FALL_S (20 * 60)
#define MAX_FALL_S (14 * HOUR_S) /* a long flight west */
#define STEP_TOLERANCE_S 90
#define MIN_RUN 3
#define RECENT_READINGS 13

/* Sensors give a reading every 1 to 5 minutes, or every 15. Any other spacing is that of shuffled rows. */
#define MAX_FAST_SPACING_S (6 * 60)
#define MIN_SLOW_SPACING_S (13 * 60)
#define MAX_SLOW_SPACING_S (17 * 60)

static int compare_seconds(const void *a, const void *b) {
    const int64_t first = *(const int64_t *)a;
    const int64_t second = *(const int64_t *)b;
    return (first > second) - (first < second);
}

/* A run is the latest readings, as far back as they rise in time. This is the median of its last intervals. */
static int64_t spacing_of(const event_list *run) {
    int64_t intervals_s[RECENT_READINGS];
    size_t count = 0;
    for (long at = run->count - 1; at > 0 && at > run->count - RECENT_READINGS; at--) {
        intervals_s[count] = run->items[at].time.clock_s - run->items[at - 1].time.clock_s;
        count += intervals_s[count] > 0;
    }
    qsort(intervals_s, count, sizeof *intervals_s, compare_seconds);
    return count ? intervals_s[count / 2] : 0;
}

/* The first reading of the run that is not before this one, which is before the run's last. */
static long place_in(const event_list *run, const csv_event *reading) {
    long at = run->count - 1;
    while (at > 0 && run->items[at - 1].time.clock_s >= reading->time.clock_s) {
        at--;
    }
    return at;
}

/* The small hours of the Sunday when clocks go back in Europe, in North America, or in Australia and New Zealand. */
static bool is_usual_night(const csv_time *time) {
    const bool is_that_week =
        (time->month == 10 && time->day >= 25) || ((time->month == 4 || time->month == 11) && time->day <= 7);
    const bool is_sunday = time->clock_s / DAY_S % 7 == 3; /* 1970 began on a Thursday */
    return is_that_week && is_sunday && time->hour <= 3;
}

/* By how much the clock was set back just before this reading; 0 if it was not. `following` may be NULL. */
static int64_t step_back(const event_list *run, const csv_event *reading, const csv_event *following) {
    const int64_t last_s = run->items[run->count - 1].time.clock_s;
    const int64_t fall_s = last_s - reading->time.clock_s;
    const int64_t spacing_s = spacing_of(run);
    const bool is_sensor = (spacing_s > 0 && spacing_s <= MAX_FAST_SPACING_S) ||
                           (spacing_s >= MIN_SLOW_SPACING_S && spacing_s <= MAX_SLOW_SPACING_S);
    const bool is_stray = following && following->time.clock_s > last_s;
    if (run->count < MIN_RUN || fall_s <= MIN_FALL_S || fall_s >= MAX_FALL_S || !is_sensor || is_stray) {
        return 0;
    }
    const int64_t hours = (fall_s + spacing_s + HOUR_S / 2) / HOUR_S;
    const int64_t step_s = (hours > 1 ? hours : 1) * HOUR_S;
    const bool is_expected = fall_s < HOUR_S && is_usual_night(&reading->time);
    if (!is_expected && llabs(fall_s + spacing_s - step_s) > STEP_TOLERANCE_S) {
        return 0;
    }
    const long after = place_in(run, reading);
    const int64_t after_s = run->items[after].time.clock_s;
    const bool is_between = after > 0 && 2 * (after_s - run->items[after - 1].time.clock_s) < 3 * spacing_s;
    return after_s == reading->time.clock_s || is_between ? step_s : 0;
}

static const csv_event *next_reading(const event_list *events, long at) {
    for (at++; at < events->count; at++) {
        if (events->items[at].column == GLUCOSE_COLUMN) {
            return &events->items[at];
        }
    }
    return NULL;
}

static void put_oldest_first(event_list *events) {
    long rises = 0;
    for (long at = 0; at < events->count; at++) {
        const csv_event *event = &events->items[at];
        const csv_event *next = event->column == GLUCOSE_COLUMN ? next_reading(events, at) : NULL;
        rises += next ? compare_seconds(&next->time_s, &event->time_s) : 0;
    }
    for (long at = 0; rises < 0 && at < events->count / 2; at++) {
        const csv_event event = events->items[at];
        events->items[at] = events->items[events->count - 1 - at];
        events->items[events->count - 1 - at] = event;
    }
}

/* Moves the second pass through the repeated hours, and all that is later, onwards by the step. */
static void shift_from(event_list *events, long first, int64_t step_s) {
    const csv_event start = events->items[first];
    for (long at = 0; at < events->count; at++) {
        csv_event *event = &events->items[at];
        const bool is_second_pass = at >= first || event->row == start.row;
        if (event->time.clock_s >= start.time.clock_s + (is_second_pass ? 0 : step_s)) {
            event->time_s += step_s;
        }
    }
}

static void follow_clock_changes(event_list *events) {
    if (events->count == 0 || events->items[0].time.has_offset) {
        return;
    }
    put_oldest_first(events);
    event_list run = {0};
    for (long at = 0; at < events->count; at++) {
        const csv_event *reading = &events->items[at];
        if (reading->column != GLUCOSE_COLUMN) {
            continue;
        }
        if (run.count > 0 && reading->time.clock_s < run.items[run.count - 1].time.clock_s) {
            const csv_event *twin = &run.items[place_in(&run, reading)];
            if (twin->time.clock_s == reading->time.clock_s && twin->value == reading->value) {
                continue; /* a repeated row */
            }
            const int64_t step_s = step_back(&run, reading, next_reading(events, at));
            if (step_s) {
                shift_from(events, at, step_s);
            }
            run.count = 0;
        }
        append(&run, *reading);
    }
    free(run.items);
}
