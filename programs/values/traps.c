/* A string literal that only the debug information has, and a function that moves to another stack. */
volatile int sink;
void *saved;

static inline __attribute__((always_inline)) void second_letter(const char *text)
{
    sink = text[1]; /* LITERAL */
    sink = 0;
}

__attribute__((noipa)) void moving(void)
{
    __asm__ volatile("str sp, %0; mov sp, #0x40000" : "=m"(saved)); /* TO_OTHER_STACK */
    sink = 1; /* ON_OTHER_STACK */
    __asm__ volatile("ldr sp, %0" : : "m"(saved));
}

int main(void)
{
    second_letter("<!--");
    moving();
    for (;;)
        sink++;
}
