/* Checks that this compiler and this processor give the answers that were recorded at the export. */
#include <stdio.h>

#include "edgepred.h"

int main(void) {
    static edgepred_state scratch;
    const bool has_passed = edgepred_self_test(&scratch);
    printf("The self-test %s. The state takes %lu bytes.\n", has_passed ? "passed" : "FAILED",
           (unsigned long)sizeof scratch);
    return has_passed ? 0 : 1;
}
