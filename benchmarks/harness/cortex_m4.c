/* Start-up and measuring on qemu's mps2-an386. Files and the exit status reach the host through semihosting. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)
#define FPU_FULL_ACCESS (0xFu << 20)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)
#define SYSTICK_RUN_ON_CORE_CLOCK 5u
#define SYSTICK_MAX 0xFFFFFFu
#define INSTRUCTIONS_PER_TICK 40 /* with -icount shift=0 an instruction takes 1 ns, and the clock runs at 25 MHz */

#define PAINTED_WORDS 8192
#define PAINT 0xA5C3E187u
#define EXIT_FAULT 99

extern char data_in_flash[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];
void initialise_monitor_handles(void);
int main(void);

void reset(void) {
    COPROCESSOR_ACCESS |= FPU_FULL_ACCESS;
    __asm__ volatile("dsb; isb");
    memcpy(data_start, data_in_flash, (size_t)(data_end - data_start));
    memset(bss_start, 0, (size_t)(bss_end - bss_start));
    SYSTICK_RELOAD = SYSTICK_MAX;
    SYSTICK_CONTROL = SYSTICK_RUN_ON_CORE_CLOCK;
    initialise_monitor_handles();
    exit(main());
}

static void fault(void) { _exit(EXIT_FAULT); }

void _fini(void) {} /* exit calls it */

__attribute__((used, section(".vectors"))) static const struct {
    char *stack;
    void (*handlers[3])(void); /* reset, NMI and HardFault */
} vectors = {stack_top, {reset, fault, fault}};

static uint32_t started;

void start_cost(void) { started = SYSTICK_VALUE; }

uint32_t cost_since_start(void) { return ((started - SYSTICK_VALUE) & SYSTICK_MAX) * INSTRUCTIONS_PER_TICK; }

static volatile uint32_t *painted_top;

/* It needs no frame of its own, so the stack pointer is its caller's. */
void paint_stack(void) {
    volatile uint32_t *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (volatile uint32_t *word = top - PAINTED_WORDS; word < top; word++) {
        *word = PAINT;
    }
    painted_top = top;
}

uint32_t stack_since_painted(void) {
    volatile uint32_t *word = painted_top - PAINTED_WORDS;
    while (word < painted_top && *word == PAINT) {
        word++;
    }
    return (uint32_t)(painted_top - word) * sizeof *word;
}
