/* A host that loads the DLL as Delta Shell does, and runs a configuration to its end.
 * Usage: windows_host DLL CONFIG. Built with -DWITH_MPI, it starts and ends MPI. */
#include <dimr.h>
#include <locale.h>
#ifdef WITH_MPI
#include <mpi.h>
#endif
#include <stdio.h>
#include <windows.h>

#define CALL(name) ((__typeof__(name) *)(void (*)(void))GetProcAddress(library, #name))

static void hear(char *time, char *message, unsigned level) {
    (void)time;
    printf("host heard %u: %s\n", level, message);
}

/* Sets the locale of the Universal C Runtime, as Python does, and prints how that writes decimals. */
static void use_locale(const char *name) {
    HMODULE library = LoadLibraryA("ucrtbase.dll");
    CALL(setlocale)(LC_ALL, name);
    printf("@decimal point %s\n", CALL(localeconv)()->decimal_point);
}

int wmain(int argc, wchar_t **argv) {
    HMODULE library = argc == 3 ? LoadLibraryW(argv[1]) : NULL;
    char config[4 * MAX_PATH];
    const UINT code_page = getenv("LEGACY_HOST") ? CP_ACP : CP_UTF8;
    if (!library || !WideCharToMultiByte(code_page, 0, argv[2], -1, config, sizeof config, NULL, NULL)) return 2;

#ifdef WITH_MPI
    MPI_Init(NULL, NULL);
    CALL(set_var)("useMPI", &(char){1});
#endif
    if (getenv("HOST_LOCALE")) use_locale(getenv("HOST_LOCALE"));
    CALL(set_logger_callback)(hear);
    int status = CALL(initialize)(config);
    if (status == DIMR_OK) {
        double end;
        CALL(get_end_time)(&end);
        status = CALL(update)(end);
        if (status == DIMR_OK) status = CALL(finalize)();
    }
    if (status != DIMR_OK) printf("host got %d: %s\n", status, CALL(dimr_last_error)());
    CALL(set_logger_callback)(NULL);
    FreeLibrary(library);
    if (getenv("HOST_LOCALE")) use_locale(NULL);
#ifdef WITH_MPI
    MPI_Finalize();
#endif
    return status == DIMR_OK ? 0 : 10;
}
