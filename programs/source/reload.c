/* Two builds of one program. What the old one has as code is the new one's data, and `add` moves. */
volatile int sum;

#ifdef OLD
__attribute__((noinline)) void removed(void)
{
    sum += 3; /* ONLY_OLD */
    sum -= 3;
}
#else
__attribute__((section(".text.table")))
#endif
const int table[16] = { 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1 };

__attribute__((noinline)) void add(int index)
{
    sum += ((const volatile int *)table)[index]; /* IN_BOTH */
}

int main(void)
{
#ifdef OLD
    removed();
#endif
    for (int i = 0; i < 16; i++)
        add(i);
    for (;;) {} /* END */
}
