// LeakSanitizer's set-up for the C tests. In a build without it, these functions do nothing.
#pragma once

// What this thread allocates between the two calls is never reported. They are for a dependency that loses
// memory through an allocator that halex uses too, where a suppression by name would hide our leaks as well.
void leaks_ignore_begin(void);
void leaks_ignore_end(void);
