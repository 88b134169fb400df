// Ends a parallel run that a failed write has left hanging inside HDF5.
#pragma once

// Call before MPI starts. It calls HalexStoreInitialise.
void HalexWatchdogStart(int exit_status);
