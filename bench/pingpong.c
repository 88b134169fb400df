// Fits  seconds = latency + bytes / bandwidth  to messages between the first and the last rank, and prints
// the two numbers, in seconds and bytes per second.
//   mpirun -n 2 build/bench/bench_pingpong
#include <math.h>
#include <mpi.h>
#include <stdio.h>

enum { MOST_BYTES = 1 << 20, BATCHES = 9, TRIPS = 20 };

static double one_way_seconds(int rank, int last, int bytes)
{
  static char buffer[MOST_BYTES];
  double best = INFINITY;
  for (int batch = 0; batch < BATCHES; batch++) {
    const double began = MPI_Wtime();
    for (int message = 0; message < 2 * TRIPS; message++) {
      if ((message % 2 == 0) == (rank == 0))
        MPI_Send(buffer, bytes, MPI_CHAR, last - rank, 0, MPI_COMM_WORLD);
      else
        MPI_Recv(buffer, bytes, MPI_CHAR, last - rank, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    }
    best = fmin(best, (MPI_Wtime() - began) / (2 * TRIPS));
  }
  return best;
}

int main(int argc, char **argv)
{
  int rank, size;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  if (size == 1)
    fputs("bench_pingpong needs at least two ranks\n", stderr);
  else if (rank == 0 || rank == size - 1) {
    // Least squares in the relative error, so that short messages count as much as long ones.
    // The fit is  latency a + b / bandwidth = 1,  with a = 1 / seconds and b = bytes / seconds. These are the
    // sums of its normal equations.
    double aa = 0;
    double ab = 0;
    double bb = 0;
    double a1 = 0;
    double b1 = 0;
    for (int bytes = 8; bytes <= MOST_BYTES; bytes *= 2) {
      const double a = 1 / one_way_seconds(rank, size - 1, bytes);
      const double b = bytes * a;
      aa += a * a;
      ab += a * b;
      bb += b * b;
      a1 += a;
      b1 += b;
    }
    const double determinant = aa * bb - ab * ab;
    if (rank == 0)
      printf("%.3g %.3g\n", (a1 * bb - b1 * ab) / determinant, determinant / (b1 * aa - a1 * ab));
  }

  MPI_Finalize();
  return size == 1;
}
