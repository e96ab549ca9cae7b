/* A comment in capitals at the end of a line marks a place at which tests stop. */
#pragma once

#ifdef __clang__
#define NOINLINE __attribute__((noinline))
#else
#define NOINLINE __attribute__((noipa))
#endif

extern volatile int sink;

int report(int value);
int second(int step);
int audio_level(int gain);
int video_level(int gain);
int frames(int count);

static inline int clamp(int value, int limit)
{
    sink = value; /* CLAMP */
    if (value > limit)
        value = limit;
    sink = value;
    return value;
}

static inline __attribute__((always_inline)) int doubled(int half)
{
    int whole = clamp(half * 2, 1000); /* DOUBLED */
    sink = whole + 1;
    return whole;
}
