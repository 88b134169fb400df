// The stack of an allocation is found from frame pointers, so it ends at its first frame in a dependency. To
// see all of it, run the test with ASAN_OPTIONS=fast_unwind_on_malloc=0, which is much slower.
#include "support/leaks.h"

#ifdef __SANITIZE_ADDRESS__
#include <dlfcn.h>
#include <sanitizer/lsan_interface.h>

// Open MPI unloads its plug-ins as it ends. What they hold would then look lost, and its owner would have no
// name.
__attribute__((visibility("default"))) int dlclose(__attribute__((unused)) void *library)
{
  return 0;
}

// PMIx loses memory in a thread of its own, and Open MPI a few bytes in each collective write. PETSc and
// libmpi as a whole do not belong in this list, since a Vec or a communicator that halex forgets to destroy
// is allocated there.
__attribute__((visibility("default"))) const char *__lsan_default_suppressions(void)
{
  return "leak:libpmix.so\n"
         "leak:mca_common_ompio_set_aggregator_props\n";
}
#endif

void leaks_ignore_begin(void)
{
#ifdef __SANITIZE_ADDRESS__
  __lsan_disable();
#endif
}

void leaks_ignore_end(void)
{
#ifdef __SANITIZE_ADDRESS__
  __lsan_enable();
#endif
}
