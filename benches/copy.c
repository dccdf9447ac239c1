/* Prints the seconds that memcpy takes for COUNT doubles. Usage: copy COUNT */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

int main(int argc, char **argv) {
    if (argc != 2) return 2;
    enum { COPIES = 50 };
    const size_t bytes = sizeof(double) * atol(argv[1]);
    char *from = malloc(bytes), *to = malloc(bytes);
    void *(*volatile copy)(void *, const void *, size_t) = memcpy;
    copy(to, memset(from, 1, bytes), bytes);
    struct timespec began, ended;
    clock_gettime(CLOCK_MONOTONIC, &began);
    for (int i = 0; i < COPIES; i++) copy(to, from, bytes);
    clock_gettime(CLOCK_MONOTONIC, &ended);
    printf("%g\n", (ended.tv_sec - began.tv_sec + 1e-9 * (ended.tv_nsec - began.tv_nsec)) / COPIES);
    return 0;
}
