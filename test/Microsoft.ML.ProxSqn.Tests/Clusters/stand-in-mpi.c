/* An MPI of one rank that returns an error for any constant but those of its binary interface.
   ABI is the version of the standard ABI that it reports: -1 for MPICH's own interface. If undefined, it has no function to ask. */
#include <stdint.h>

typedef intptr_t handle;

#if defined(ABI) && ABI < 0
enum { WORLD = 0x44000000, DOUBLES = 0x4c00080b, LONGS = 0x4c000809, SUM = 0x58000003, IN_PLACE = -1, SERIALIZED = 2 };
#else
enum { WORLD = 0x101, DOUBLES = 0x214, LONGS = 0x258, SUM = 0x21, IN_PLACE = 1, SERIALIZED = 2048 };
#endif
enum { COPY = 0x7000 };

static int started, ended;

#ifdef ABI
int MPI_Abi_get_version(int *major, int *minor) { *major = ABI; *minor = 0; return 0; }
#endif
int MPI_Get_version(int *major, int *minor) { *major = VERSION; *minor = 0; return 0; }
int MPI_Initialized(int *flag) { *flag = started; return 0; }
int MPI_Finalized(int *flag) { *flag = ended; return 0; }
int MPI_Init_thread(void *argc, void *argv, int level, int *granted) { started = 1; *granted = level; return level != SERIALIZED; }
int MPI_Finalize(void) { ended = 1; return 0; }
int MPI_Comm_rank(handle comm, int *rank) { *rank = 0; return comm != WORLD; }
int MPI_Comm_size(handle comm, int *size) { *size = 1; return comm != WORLD; }
int MPI_Comm_dup(handle comm, handle *copy) { *copy = COPY; return comm != WORLD; }
int MPI_Comm_free(handle *comm) { return *comm != COPY; }
int MPI_Test(handle *request, int *done, void *status) { *done = 1; return 0; }

int MPI_Iallreduce(handle terms, void *sums, int count, handle type, handle op, handle comm, handle *request)
{
    return terms != IN_PLACE || type != LONGS || op != SUM || comm != COPY;
}

int MPI_Ireduce(handle terms, void *sums, int count, handle type, handle op, int root, handle comm, handle *request)
{
    return terms != IN_PLACE || type != DOUBLES || op != SUM || root != 0 || comm != COPY;
}

int MPI_Ibcast(void *values, int count, handle type, int root, handle comm, handle *request)
{
    return type != DOUBLES || root != 0 || comm != COPY;
}
