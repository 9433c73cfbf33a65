/* What the harness needs from the machine under it. */
#include <stdint.h>

/* The cost between these two is in instructions on the emulated Cortex-M4, and in nanoseconds on the host. */
void start_cost(void);
uint32_t cost_since_start(void);

/* The deepest use of the stack between these two, in bytes under the caller's frame. It is 0 on the host. */
void paint_stack(void);
uint32_t stack_since_painted(void);
