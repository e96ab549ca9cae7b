/* A loop on one line, which a line step must not take an instruction at a time. */
#include "common.h"

volatile int sink;

NOINLINE int spin(int passes)
{
    int total = passes;
    for (int i = 0; i < passes; i++) sink = i; /* ONE_LINE */
    total += sink; /* AFTER_LOOP */
    total *= 3;
    sink = total;
    return total;
}

int main(void)
{
    for (;;)
        spin(1000); /* CALL_SPIN */
}
