// How error codes travel, spelt out for clang's static analyzer. It sees one file at a time, so it would take
// a failure that passes through one of these functions for a success. No compiled code includes this.
#pragma once

#undef PetscCall
#define PetscCall(...)                                                                                       \
  do {                                                                                                       \
    const PetscErrorCode analyzed_status = (__VA_ARGS__);                                                    \
    if (analyzed_status)                                                                                     \
      return analyzed_status;                                                                                \
  } while (0)

#undef PetscCallMPI
#define PetscCallMPI(...) PetscCall(__VA_ARGS__)

// These are macros, since the analyzer stops following calls a few levels down. The file that defines the
// functions needs their plain names.
#ifndef HALEX_DEFINES_ERRORS
#define HalexFail(code, ...)                                                                                 \
  __extension__({                                                                                            \
    const PetscErrorCode analyzed_code = (code);                                                             \
    (HalexFail)(analyzed_code, __VA_ARGS__);                                                                 \
    analyzed_code;                                                                                           \
  })

#define HalexFailAt(...)                                                                                     \
  __extension__({                                                                                            \
    (HalexFailAt)(__VA_ARGS__);                                                                              \
    HALEX_ERR_INPUT;                                                                                         \
  })

#define HalexErrorAgree(comm, local)                                                                         \
  __extension__({                                                                                            \
    const PetscErrorCode analyzed_local = (local);                                                           \
    const PetscErrorCode analyzed_agreed = (HalexErrorAgree)((comm), analyzed_local);                        \
    analyzed_local ? analyzed_local : analyzed_agreed;                                                       \
  })
#endif
