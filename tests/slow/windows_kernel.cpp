// A kernel that misbehaves as the variable MISCHIEF asks. It needs the DLL that this file gives with -DHELPER.
#include <process.h>
#include <windows.h>

#include <cstdio>
#include <cstdlib>
#include <stdexcept>
#include <string>

#ifdef HELPER

extern "C" double end_of_run() { return 120; }

#else

namespace {

double now;
int updates;

int overflow(volatile int depth) {
    volatile char frame[4096] = {};
    return depth < 0 ? 0 : overflow(depth + 1) + frame[0];
}

}  // namespace

extern "C" {

double end_of_run();

void get_start_time(double *t) { *t = 0; }
void get_end_time(double *t) { *t = end_of_run(); }
void get_current_time(double *t) { *t = now; }
void get_time_step(double *t) { *t = 60; }
void get_var(const char *, void **) {}

int initialize(const char *input) {
    if (!std::getenv("READ_INPUT")) return 0;
    char line[80] = "nothing";
    if (std::FILE *file = std::fopen(input, "r")) std::fgets(line, sizeof line, file), std::fclose(file);
    std::printf("@read %s\n", line);
    return 0;
}

int update(double dt) {
    const std::string mischief = std::getenv("MISCHIEF") ? std::getenv("MISCHIEF") : "";
    std::printf("@update %d\n", ++updates);
    if (mischief == "fail") return 3;
    if (mischief == "throw") throw std::runtime_error("the dike broke");
    if (mischief == "throw a number") throw 7;
    if (mischief == "exit") std::exit(0);
    if (mischief == "exit in a thread") _beginthread([](void *) { std::exit(0); }, 0, nullptr), Sleep(INFINITE);
    if (mischief == "ExitThread") ExitThread(0);
    if (mischief == "ExitProcess") ExitProcess(0);
    if (mischief == "abort") std::abort();
    if (mischief == "crash") *static_cast<volatile int *>(nullptr) = 1;
    if (mischief == "overflow") return overflow(0);
    if (mischief == "throw as MSVC") RaiseException(0xE06D7363, EXCEPTION_NONCONTINUABLE, 0, nullptr);
    if (mischief == "linger") std::fflush(stdout), Sleep(2000);
    now += dt;
    return 0;
}

int finalize() {
    std::printf("@finalize\n");
    return 0;
}
}

#endif
