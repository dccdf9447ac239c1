// A host that runs dimr_config.xml twice under floating-point traps, and checks after each call that
// its floating-point mode, signal handlers, signal mask and locale are as it set them.
//
// Its arguments are the library, and a word: "plain" sets no traps, "thread" makes the calls on another
// thread, and "unfinished" exits in the middle of the second run.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fenv.h>
#include <locale.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void *dimr;
static const char *manner;

static void on_signal(int number) { (void)number; }

static void describe(char *text) {
    sigset_t mask;
    pthread_sigmask(SIG_BLOCK, NULL, &mask);
    text += sprintf(text, "traps %x, rounding %x, flags %x, locale %s, signals", fegetexcept(), fegetround(),
                    fetestexcept(FE_INVALID | FE_DIVBYZERO), setlocale(LC_ALL, NULL));
    for (int number = 1; number < 32; number++) {
        struct sigaction action;
        sigaction(number, NULL, &action);
        text += sprintf(text, " %d:%zx:%d", number, (size_t)action.sa_handler, sigismember(&mask, number));
    }
}

static void check(const char *call, int status, const char *before) {
    char now[4096];
    describe(now);
    if (status == 0 && strcmp(now, before) == 0) return;
    printf("%s returned %d\nbefore: %s\nafter:  %s\n", call, status, before, now);
    exit(1);
}

static void *run_twice(void *unused) {
    char before[4096];
    if (strcmp(manner, "plain") != 0) feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
    describe(before);
    for (int run = 0; run < 2; run++) {
        check("initialize", ((int (*)(const char *))dlsym(dimr, "initialize"))("dimr_config.xml"), before);
        check("update", ((int (*)(double))dlsym(dimr, "update"))(2), before);
        if (run == 1 && strcmp(manner, "unfinished") == 0) break;
        check("finalize", ((int (*)(void))dlsym(dimr, "finalize"))(), before);
    }
    return unused;
}

int main(int count, char **words) {
    pthread_t thread;
    if (count != 3 || !(dimr = dlopen(words[1], RTLD_NOW))) return 2;
    manner = words[2];
    signal(SIGTERM, on_signal);
    if (strcmp(manner, "thread") != 0) return run_twice(NULL) != NULL;
    return pthread_create(&thread, NULL, run_twice, NULL) || pthread_join(thread, NULL);
}
