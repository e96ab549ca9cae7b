/* What compilers expect of a C library. It is built without debug information, as a library often is. */
#include <stddef.h>

void *memcpy(void *to, const void *from, size_t length)
{
    for (size_t i = 0; i < length; i++)
        ((volatile char *)to)[i] = ((const char *)from)[i];
    return to;
}

void *memset(void *to, int value, size_t length)
{
    for (size_t i = 0; i < length; i++)
        ((volatile char *)to)[i] = value;
    return to;
}

#ifdef __arm__
void __aeabi_memcpy(void *, const void *, size_t) __attribute__((alias("copy")));
void __aeabi_memcpy4(void *, const void *, size_t) __attribute__((alias("copy")));
void __aeabi_memcpy8(void *, const void *, size_t) __attribute__((alias("copy")));
void __aeabi_memclr4(void *, size_t) __attribute__((alias("clear")));
void __aeabi_memclr8(void *, size_t) __attribute__((alias("clear")));
void __aeabi_unwind_cpp_pr0(void) {}
void __aeabi_unwind_cpp_pr1(void) {}

void copy(void *to, const void *from, size_t length)
{
    memcpy(to, from, length);
}

void clear(void *to, size_t length)
{
    memset(to, 0, length);
}
#endif
