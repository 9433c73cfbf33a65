/* The sensor's side of the line protocol, in C99. Copy send_record() and point put() at your UART. */
#include <stdint.h>
#include <stdio.h>

static void put(const char *text) { fputs(text, stdout); }

/* kind is G, E, S, M, C or B. id may be "" but for C and B. */
static void send_record(char kind, unsigned long age_s, const char *value, const char *id) {
    char line[97];
    uint16_t crc = 0;
    int length = snprintf(line, sizeof line, "$EP1,%c,%lu,%s%s%s", kind, age_s, value, *id ? "," : "", id);
    if (length < 0 || length + 8 > (int)sizeof line) return;
    for (int i = 1; i < length; i++) { /* CRC-16/XMODEM of all after the $ */
        crc ^= (uint16_t)((unsigned)(uint8_t)line[i] << 8);
        for (int bit = 0; bit < 8; bit++) crc = (uint16_t)(crc & 0x8000u ? crc << 1 ^ 0x1021u : (unsigned)crc << 1);
    }
    snprintf(line + length, sizeof line - (size_t)length, "*%04X\r\n", (unsigned)crc);
    put(line);
}

int main(void) {
    send_record('S', 1200, "", "");
    send_record('C', 900, "45", "boot7-1");
    send_record('G', 600, "112.5", "");
    send_record('E', 300, "too cold", "");
    send_record('G', 0, "LOW", "");
    return 0;
}
