/* Reads a tidy CSV into a list of events, for replay.c. Unlike the library, it is for a desktop: it allocates. */
#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "edgepred.h"
#include "edgepred_constants.h"

#define MAX_ROW_BYTES 65536
#define MAX_CELLS 256
#define MAX_WARNINGS 5
#define NO_COLUMN (-1)
#define EXIT_BAD_INPUT 2
#define BYTE_ORDER_MARK "\xEF\xBB\xBF"

/* The treatments' columns are in the order of edgepred_treatment_kind. */
enum { GLUCOSE_COLUMN = EDGEPRED_STEPS + 1, TIME_COLUMN, COLUMN_COUNT };
static const char *const column_names[COLUMN_COUNT] = {
    "carbs_g", "bolus_u", "basal_u_per_h", "steps", "glucose_mgdl", "time",
};

typedef struct {
    int year, month, day, hour, minute, second;
    bool has_offset;
    int32_t offset_s;
    int64_t clock_s; /* the same date and time, in seconds from 1970 */
} csv_time;

typedef struct {
    csv_time time;
    int64_t time_s; /* on a line that never runs backwards */
    long row;
    int column;
    float value;
    edgepred_showed showed;
} csv_event;

typedef struct {
    csv_event *items;
    long count;
    long capacity;
} event_list;

typedef struct {
    long row;
    long damaged_rows;
    char separator;
    int place_of[COLUMN_COUNT];
    event_list events;
} csv_reader;

static void refuse(long row, const char *cause) {
    fprintf(stderr, "standard input, line %ld: %s.\n", row, cause);
    exit(EXIT_BAD_INPUT);
}

static void append(event_list *list, csv_event event) {
    if (list->count == list->capacity) {
        list->capacity = 2 * list->capacity + 1024;
        list->items = realloc(list->items, (size_t)list->capacity * sizeof event);
    }
    if (!list->items) {
        refuse(event.row, "the file does not fit in memory");
    }
    list->items[list->count++] = event;
}

/* Rows may end in LF, CRLF or CR. Letters are made lower case. Returns false at the end of the input. */
static bool read_row(csv_reader *reader, char *text) {
    int byte = getchar();
    if (byte == EOF) {
        return false;
    }
    reader->row++;
    int length = 0;
    for (; byte != EOF && byte != '\n' && byte != '\r'; byte = getchar()) {
        if (byte == 0 && reader->row == 1) {
            refuse(reader->row, "this is not UTF-8 text. Run it through `edgepred convert` first");
        }
        if (length == MAX_ROW_BYTES - 1) {
            refuse(reader->row, "the line is over 64 KiB long");
        }
        text[length++] = (char)tolower(byte);
    }
    text[length] = '\0';
    if (byte == '\r' && (byte = getchar()) != '\n') {
        ungetc(byte, stdin);
    }
    return true;
}

static char *trimmed(char *text) {
    text += strspn(text, " \t\"");
    size_t length = strlen(text);
    while (length > 0 && strchr(" \t\"", text[length - 1])) {
        text[--length] = '\0';
    }
    return text;
}

/* Cuts a row into its cells, in place, and returns their count. */
static int split(char *text, char separator, char **cells) {
    int count = 0;
    bool is_quoted = false;
    cells[count++] = text;
    for (; *text && count < MAX_CELLS; text++) {
        if (*text == '"') {
            is_quoted = !is_quoted;
        } else if (*text == separator && !is_quoted) {
            *text = '\0';
            cells[count++] = text + 1;
        }
    }
    for (int at = 0; at < count; at++) {
        cells[at] = trimmed(cells[at]);
    }
    return count;
}

static bool is_blank(const char *cell) {
    static const char *const blanks[] = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"};
    for (size_t at = 0; at < sizeof blanks / sizeof *blanks; at++) {
        if (strcmp(cell, blanks[at]) == 0) {
            return true;
        }
    }
    return false;
}

/* With a decimal point or comma. NAN if it is no number. */
static float number_in(char *cell) {
    char *comma = strchr(cell, ',');
    if (comma) {
        *comma = '.';
    }
    char *end;
    const float value = strtof(cell, &end);
    return end > cell && *end == '\0' && !strchr(cell, 'x') ? value : NAN;
}

static int days_in_month(int year, int month) {
    static const int days[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    const bool is_leap_year = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    return days[month - 1] + (month == 2 && is_leap_year);
}

static int64_t days_since_1970(const csv_time *time) {
    const int before = time->year - 1;
    const int leap_days_to_1970 = 1969 / 4 - 1969 / 100 + 1969 / 400;
    int64_t days = 365 * (time->year - 1970) + before / 4 - before / 100 + before / 400 - leap_days_to_1970;
    for (int month = 1; month < time->month; month++) {
        days += days_in_month(time->year, month);
    }
    return days + time->day - 1;
}

/* Reads a separator, if it is one of those given, and then a number of exactly so many digits. */
static bool take_field(const char **text, const char *separators, int digits, int *value) {
    const char *start = **text && strchr(separators, **text) ? *text + 1 : *text;
    if ((int)strspn(start, "0123456789") < digits) {
        return false;
    }
    *value = 0;
    for (int at = 0; at < digits; at++) {
        *value = 10 * *value + (start[at] - '0');
    }
    *text = start + digits;
    return true;
}

static bool read_offset(const char *text, csv_time *time) {
    time->has_offset = *text != '\0';
    if (!time->has_offset || strcmp(text, "z") == 0) {
        return true;
    }
    const int sign = *text == '-' ? -1 : 1;
    int hours = 0;
    int minutes = 0;
    if (!strchr("+-", *text) || !take_field(&text, "+-", 2, &hours)) {
        return false;
    }
    take_field(&text, ":", 2, &minutes);
    time->offset_s = sign * (hours * HOUR_S + minutes * 60);
    return *text == '\0' && hours < 24 && minutes < 60;
}

/* ISO 8601, with or without seconds and an offset. A fraction of a second is dropped. */
static bool read_time(const char *text, csv_time *time) {
    memset(time, 0, sizeof *time);
    const bool has_fields = take_field(&text, "", 4, &time->year) && take_field(&text, "-/", 2, &time->month) &&
                            take_field(&text, "-/", 2, &time->day) && take_field(&text, "t ", 2, &time->hour) &&
                            take_field(&text, ":", 2, &time->minute);
    if (has_fields && take_field(&text, ":", 2, &time->second) && (*text == '.' || *text == ',')) {
        text += 1 + strspn(text + 1, "0123456789");
    }
    const bool is_possible = has_fields && time->month >= 1 && time->month <= 12 && time->day >= 1 &&
                             time->day <= days_in_month(time->year, time->month) && time->hour < 24 &&
                             time->minute < 60 && time->second < 60;
    if (!is_possible || !read_offset(text + strspn(text, " "), time)) {
        return false;
    }
    time->clock_s = days_since_1970(time) * DAY_S + time->hour * HOUR_S + time->minute * 60 + time->second;
    return time->clock_s - time->offset_s >= 0 && time->clock_s - time->offset_s <= UINT32_MAX;
}

/* A number, LOW, HIGH, or a bound such as <40. */
static bool read_glucose(char *cell, csv_event *event) {
    if (strcmp(cell, "low") == 0 || strcmp(cell, "lo") == 0) {
        event->showed = EDGEPRED_SHOWED_LOW;
        event->value = SHOWED_LOW_MGDL;
    } else if (strcmp(cell, "high") == 0 || strcmp(cell, "hi") == 0) {
        event->showed = EDGEPRED_SHOWED_HIGH;
        event->value = SHOWED_HIGH_MGDL;
    } else if (*cell == '<' || *cell == '>') {
        event->showed = *cell == '<' ? EDGEPRED_SHOWED_LOW : EDGEPRED_SHOWED_HIGH;
        event->value = number_in(cell + strspn(cell, "<>="));
    } else {
        event->value = number_in(cell);
    }
    return event->value >= MIN_READING_MGDL && event->value <= MAX_MGDL;
}

/* Returns false if the cell is damaged. */
static bool add_cell(csv_reader *reader, const csv_time *time, int column, char *cell) {
    static const float max_amounts[] = MAX_AMOUNTS;
    csv_event event = {*time, time->clock_s - time->offset_s, reader->row, column, 0, EDGEPRED_SHOWED_NUMBER};
    bool is_possible;
    if (column == GLUCOSE_COLUMN) {
        is_possible = read_glucose(cell, &event);
    } else {
        event.value = number_in(cell);
        is_possible = event.value >= 0 && event.value <= max_amounts[column];
    }
    const bool is_nothing = event.value == 0 && (column == EDGEPRED_CARBS || column == EDGEPRED_BOLUS);
    if (is_possible && !is_nothing) {
        append(&reader->events, event);
    }
    return is_possible;
}

static void skip_damaged(csv_reader *reader, int column) {
    if (++reader->damaged_rows <= MAX_WARNINGS) {
        fprintf(stderr, "standard input, line %ld: cannot read its %s; skipped.\n", reader->row, column_names[column]);
    }
}

/* A bad cell does not cost the cells beside it. */
static void add_row(csv_reader *reader, char *text) {
    if (text[strspn(text, " \t,;\"")] == '\0') {
        return;
    }
    char *cells[MAX_CELLS];
    const int count = split(text, reader->separator, cells);
    csv_time time;
    if (reader->place_of[TIME_COLUMN] >= count || !read_time(cells[reader->place_of[TIME_COLUMN]], &time)) {
        skip_damaged(reader, TIME_COLUMN);
        return;
    }
    if (reader->events.count > 0 && reader->events.items[0].time.has_offset != time.has_offset) {
        refuse(reader->row, "some times have an offset and some have none. Run it through `edgepred convert` first");
    }
    for (int column = 0; column < TIME_COLUMN; column++) {
        const int place = reader->place_of[column];
        const bool is_filled = place != NO_COLUMN && place < count && !is_blank(cells[place]);
        if (is_filled && !add_cell(reader, &time, column, cells[place])) {
            skip_damaged(reader, column);
        }
    }
}

/* Returns false if this row is not the header, as a title or a `sep=` line is not. */
static bool read_header(csv_reader *reader, char *text) {
    if (strncmp(text, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)) == 0) {
        text += strlen(BYTE_ORDER_MARK);
    }
    char *cells[MAX_CELLS];
    reader->separator = text[strcspn(text, ",;\t|")];
    const int count = split(text, reader->separator, cells);
    for (int column = 0; column < COLUMN_COUNT; column++) {
        reader->place_of[column] = NO_COLUMN;
        for (int place = count - 1; place >= 0; place--) {
            if (strcmp(cells[place], column_names[column]) == 0) {
                reader->place_of[column] = place;
            }
        }
    }
    return reader->place_of[TIME_COLUMN] != NO_COLUMN && reader->place_of[GLUCOSE_COLUMN] != NO_COLUMN;
}

/* The events on standard input, in the order of its rows. The caller frees their items. */
static event_list read_tidy_csv(void) {
    static char text[MAX_ROW_BYTES];
    csv_reader reader = {0};
    do {
        if (!read_row(&reader, text)) {
            refuse(1, "no header names the columns time and glucose_mgdl. `edgepred convert` writes a tidy CSV");
        }
    } while (!read_header(&reader, text));
    while (read_row(&reader, text)) {
        add_row(&reader, text);
    }
    if (reader.damaged_rows > MAX_WARNINGS) {
        fprintf(stderr, "standard input: %ld more were skipped.\n", reader.damaged_rows - MAX_WARNINGS);
    }
    return reader.events;
}
