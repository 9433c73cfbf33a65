/* The last day's carbs, insulin and steps. */
#include <string.h>

#include "edgepred_history.h"

/* The index of the first entry after a time. */
static int first_after(const edgepred_treatments *treatments, int64_t time_s) {
    int start = 0;
    int end = treatments->count;
    while (start < end) {
        const int middle = (start + end) / 2;
        if (treatments->entries[middle].time_s <= time_s) {
            start = middle + 1;
        } else {
            end = middle;
        }
    }
    return start;
}

static void remove_entries(edgepred_treatments *treatments, int first, int count) {
    edgepred_treatment_entry *entries = treatments->entries;
    treatments->count -= count;
    memmove(&entries[first], &entries[first + count], (size_t)(treatments->count - first) * sizeof *entries);
}

static void remove_earlier_version(edgepred_treatments *treatments, edgepred_treatment_entry entry) {
    for (int at = treatments->count - 1; at >= 0; at--) {
        const edgepred_treatment_entry known = treatments->entries[at];
        if (known.id == entry.id && known.time_s == entry.time_s && known.kind == entry.kind) {
            remove_entries(treatments, at, 1);
        }
    }
}

/* Entries of one time are ordered by amount, so that the order of their arrival changes nothing. */
static bool comes_before(edgepred_treatment_entry a, edgepred_treatment_entry b) {
    return a.time_s < b.time_s || (a.time_s == b.time_s && a.amount < b.amount);
}

static void insert(edgepred_treatments *treatments, edgepred_treatment_entry entry) {
    int at = treatments->count;
    while (at > 0 && comes_before(entry, treatments->entries[at - 1])) {
        treatments->entries[at] = treatments->entries[at - 1];
        at--;
    }
    treatments->entries[at] = entry;
    treatments->count++;
    if (treatments->count > EDGEPRED_MAX_TREATMENTS) {
        remove_entries(treatments, 0, 1);
    }
}

bool edgepred_treatment(edgepred_state *state, uint32_t time_s, edgepred_treatment_kind kind, float amount,
                        uint16_t id) {
    static const float max_amounts[] = MAX_AMOUNTS;
    static const bool is_read_by_model[] = IS_KIND_READ;
    const bool is_possible = (unsigned)kind <= EDGEPRED_STEPS && amount >= 0 && amount <= max_amounts[kind];
    if (is_possible && is_read_by_model[kind]) {
        const edgepred_treatment_entry entry = {time_s, amount, id, (uint16_t)kind};
        if (id != 0) {
            remove_earlier_version(&state->treatments, entry);
        }
        insert(&state->treatments, entry);
    }
    return is_possible;
}

void edgepred_retract(edgepred_state *state, uint16_t id) {
    for (int at = state->treatments.count - 1; at >= 0; at--) {
        if (id != 0 && state->treatments.entries[at].id == id) {
            remove_entries(&state->treatments, at, 1);
        }
    }
}

void edgepred_treatments_forget_old(edgepred_treatments *treatments, int64_t now_s) {
    remove_entries(treatments, 0, first_after(treatments, now_s - KEEP_S - 1));
}

bool edgepred_treatments_shift(edgepred_treatments *treatments, int32_t step_s) {
    for (int at = 0; at < treatments->count; at++) {
        if (!shift_time(&treatments->entries[at].time_s, step_s)) {
            return false;
        }
    }
    return true;
}

treatment_walk edgepred_treatments_during(const edgepred_treatments *treatments, edgepred_treatment_kind kind,
                                          int64_t after_s, int64_t until_s) {
    const treatment_walk walk = {
        .next = &treatments->entries[first_after(treatments, after_s)],
        .end = &treatments->entries[first_after(treatments, until_s)],
        .kind = kind,
    };
    return walk;
}

bool edgepred_treatments_next(treatment_walk *walk, edgepred_treatment_entry *entry) {
    while (walk->next < walk->end) {
        const edgepred_treatment_entry *candidate = walk->next++;
        if (candidate->kind == walk->kind) {
            *entry = *candidate;
            return true;
        }
    }
    return false;
}
