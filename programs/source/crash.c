/* It crashes in the way that `how` says, three calls deep. */
#include "common.h"

enum how { BAD_POINTER, NULL_CALL, WILD_CALL };
struct item {
    struct item *next;
    int weight;
};

volatile int sink;
volatile enum how how = BAD_POINTER;
struct item last = { (struct item *)0xdeadbee1, 2 }, first = { &last, 1 };
int (*volatile callback)(int);

NOINLINE int weigh(struct item *item)
{
    int total = 0;
    for (; item; item = item->next)
        total += item->weight; /* BAD_POINTER */
    return total;
}

NOINLINE int dispatch(int event)
{
    if (how == BAD_POINTER)
        return weigh(&first) + event;
    callback = how == NULL_CALL ? 0 : (int (*)(int))0x0badc0d0;
    return callback(event) + 1; /* BAD_CALL */
}

int main(void)
{
    sink = dispatch(17); /* DISPATCH */
    for (;;)
        sink++;
}
