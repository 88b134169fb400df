// SUNDIALS' serial vector, with the operations that matter replaced by loops compiled for this machine. Those
// of a packaged library are built for the oldest processors, and pass over memory once for each term.
#pragma once

#include <nvector/nvector_serial.h>

// Its clones have the same operations.
N_Vector wrap_vector(long size, double *values, SUNContext context);
