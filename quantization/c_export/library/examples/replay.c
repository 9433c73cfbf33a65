/* Reads a tidy CSV on standard input, and prints what `edgepred predict --no-learning --format csv` does. */
#include "edgepred.h"
#include "tidy_csv.h"

#include "clock_changes.h"

static const char *const status_names[] = {
    "ok", "warming_up", "gap", "jump", "stuck", "out_of_range", "stale", "sensor_error",
};
static const char *const alert_names[] = {"low_soon", "low", "urgent_low", "high_soon", "high", "no_data"};
static const char *const showed_names[] = {"", "low", "high"};

static void print_header(void) {
    printf("time,glucose,limit,status,p_low,alerts,trend");
    for (int at = 0; at < EDGEPRED_HORIZONS; at++) {
        const int minutes = edgepred_horizons_min[at];
        printf(",mean_%d,low_%d,high_%d", minutes, minutes, minutes);
    }
    printf(",risk_limit,risk_low,risk_urgent_low,risk_minutes_to_low,risk_lowest,risk_still_low,risk_night\n");
}

static void print_time(const csv_time *time) {
    printf("%04d-%02d-%02dT%02d:%02d:%02d", time->year, time->month, time->day, time->hour, time->minute, time->second);
    if (time->has_offset) {
        const int minutes = abs((int)time->offset_s) / 60;
        printf("%c%02d:%02d", time->offset_s < 0 ? '-' : '+', minutes / 60, minutes % 60);
    }
}

/* Starts a cell. It stays empty for NAN, and zeros after the first decimal are left off. */
static void print_number(float value, int decimals) {
    char text[64] = "";
    if (!isnan(value)) {
        int length = snprintf(text, sizeof text, "%.*f", decimals, (double)value);
        for (; decimals > 1 && text[length - 1] == '0'; decimals--) {
            text[--length] = '\0';
        }
    }
    printf(",%s", text);
}

static void print_alerts(unsigned alerts) {
    const char *space = "";
    putchar(',');
    for (unsigned bit = 0; bit < sizeof alert_names / sizeof *alert_names; bit++) {
        if (alerts & 1u << bit) {
            printf("%s%s", space, alert_names[bit]);
            space = " ";
        }
    }
}

static void print_line(const csv_event *reading, const edgepred_line *line) {
    print_time(&reading->time);
    print_number(line->glucose, 1);
    printf(",%s,%s", showed_names[reading->showed], status_names[line->status]);
    print_number(line->p_low, 3);
    print_alerts(line->alerts);
    print_number(line->trend, 2);
    for (int at = 0; at < EDGEPRED_HORIZONS; at++) {
        print_number(line->mean[at], 1);
        print_number(line->low[at], 1);
        print_number(line->high[at], 1);
    }
    print_number(line->risk.limit, 1);
    print_number(line->risk.low, 3);
    print_number(line->risk.urgent_low, 3);
    print_number(line->risk.minutes_to_low, 0);
    print_number(line->risk.lowest, 1);
    print_number(line->risk.still_low, 3);
    print_number(line->risk.night, 3);
    putchar('\n');
}

/* By time, with a reading after all else that was known at its time. */
static int compare_events(const void *a, const void *b) {
    const csv_event *first = a;
    const csv_event *second = b;
    if (first->time_s != second->time_s) {
        return first->time_s < second->time_s ? -1 : 1;
    }
    if (first->column != second->column) {
        return first->column - second->column;
    }
    return (first->row > second->row) - (first->row < second->row);
}

/* The library ignores a repeated reading, but it cannot know that two equal treatments are one. */
static bool is_repeated(const event_list *events, long at) {
    const csv_event *event = &events->items[at];
    for (long before = at - 1; before >= 0 && events->items[before].time_s == event->time_s; before--) {
        if (events->items[before].column == event->column && events->items[before].value == event->value) {
            return true;
        }
    }
    return false;
}

/* Returns the number of lines. */
static long replay(const event_list *events) {
    static edgepred_state state;
    edgepred_line line;
    long lines = 0;
    edgepred_init(&state);
    for (long at = 0; at < events->count; at++) {
        const csv_event *event = &events->items[at];
        const uint32_t time_s = (uint32_t)event->time_s;
        const int32_t offset_s = (int32_t)(event->time.clock_s - event->time_s);
        if (is_repeated(events, at)) {
            continue;
        }
        if (event->column != GLUCOSE_COLUMN) {
            edgepred_treatment(&state, time_s, (edgepred_treatment_kind)event->column, event->value, 0);
        } else if (edgepred_reading(&state, time_s, offset_s, event->value, event->showed, &line)) {
            if (lines++ == 0) {
                print_header();
            }
            print_line(event, &line);
        }
    }
    return lines;
}

int main(void) {
    event_list events = read_tidy_csv();
    follow_clock_changes(&events);
    if (events.count > 0) {
        qsort(events.items, (size_t)events.count, sizeof *events.items, compare_events);
    }
    const long lines = replay(&events);
    free(events.items);
    if (lines == 0) {
        fprintf(stderr, "standard input: it holds no readings in mg/dL with ISO 8601 times.\n");
        return EXIT_BAD_INPUT;
    }
    return fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
