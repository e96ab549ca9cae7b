/* Values in floating-point registers, of the stopped function and of its callers. */
#include "common.h"

volatile int sink;
volatile float single = 1.5f;
volatile double twice = -2.25;

NOINLINE float scale(float value, float factor)
{
    float scaled = value * factor;
    single = scaled; /* SCALE */
    return scaled + factor;
}

NOINLINE double blend(double from, double to, float share)
{
    double span = to - from;
    float eased = scale(share, 0.5f);
    twice = span; /* BLEND */
    return from + span * eased + share;
}

NOINLINE float orbit(float radius, double angle)
{
    float kept = radius * 3.0f;
    double turned = angle + 0.125;
    double mixed = blend(turned, 10.0, kept);
    twice = mixed; /* ORBIT */
    return kept + (float)(turned * mixed) + radius;
}

int main(void)
{
    for (int i = 0; i < 3; i++)
        single = orbit(single + i, twice); /* LOOP */
    for (;;)
        sink++; /* END */
}
