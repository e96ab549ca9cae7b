/* An endless counter that needs only RAM, with a variable of each kind that a debugger shows. */

enum mood { CALM, BUSY = 5 };

struct state {
    enum mood mood;
    signed int low : 3;
    unsigned int high : 9;
    short grid[2][3];
    float ratio;
    const char *name;
    struct state *self;
};

volatile unsigned counter;
struct state state = { BUSY, -2, 300, { { 1, 2, 3 }, { 4, 5, -6 } }, 0.5f, "bare", &state };

__attribute__((noipa)) unsigned add(unsigned a, unsigned b)
{
    return a + b;
}

__attribute__((noipa)) void tick(void)
{
    counter = add(counter, 1);
}

__attribute__((noipa)) unsigned descend(unsigned depth)
{
    volatile unsigned here = depth;
    if (depth > 0)
        descend(depth - 1);
    return here;
}

int main(void)
{
    counter = 0;
    for (;;) {
        tick();
        descend(3);
        for (volatile int wait = 0; wait < 1000; wait++) {
        }
    }
}
