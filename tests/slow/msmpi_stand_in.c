/* With forwarders to impi.dll for all other functions, this is an MPI that calls itself Microsoft's. */
#include <stdio.h>
#include <windows.h>

int MPI_Get_library_version(char *text, int *length) {
    *length = sprintf(text, "Microsoft MPI 10.1.0.0");
    return 0;
}

/* dimr takes the DLL that holds this function for the MPI. */
int PMPI_Init(int *count, char ***arguments) {
    FARPROC init = GetProcAddress(LoadLibraryA("impi.dll"), "PMPI_Init");
    return ((int (*)(int *, char ***))(void (*)(void))init)(count, arguments);
}
