// Paths, reserved room, checksums, durable renames and locks, on POSIX calls.
#define _GNU_SOURCE // NOLINT: for fallocate

#include "io/disk.h"

#include "base/random.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <time.h>
#include <unistd.h>

typedef struct {
  char text[PETSC_MAX_PATH_LEN];
} FolderPath;

PetscErrorCode HalexDiskFail(const char *verb, const char *path)
{
  return HalexFail(HALEX_ERR_FILE, "cannot %s %s: %s", verb, path, strerror(errno));
}

const char *HalexPathName(const char *path)
{
  const char *slash = strrchr(path, '/');
  return slash ? slash + 1 : path;
}

// "a/b/." for "a/b/c", and "." for "c".
static FolderPath folder_of(const char *path)
{
  FolderPath folder;
  snprintf(folder.text, sizeof folder.text, "%.*s.", (int)(HalexPathName(path) - path), path);
  return folder;
}

PetscErrorCode HalexPathWithEnding(HalexArena *arena, const char *path, const char *ending,
                                   const char **changed)
{
  const char *name = HalexPathName(path);
  const char *dot = strrchr(name, '.');
  // The ".25" of "dt0.25" is part of the name.
  const bool has_ending = dot && dot != name && strspn(dot + 1, "0123456789") == 0;
  const size_t stem_length = has_ending ? (size_t)(dot - path) : strlen(path);
  return HalexArenaPrint(arena, changed, "%.*s%s", (int)stem_length, path, ending);
}

bool HalexPathExists(const char *path)
{
  return access(path, F_OK) == 0;
}

static bool same_file(const char *a, const char *b)
{
  struct stat one, other;
  return !stat(a, &one) && !stat(b, &other) && one.st_dev == other.st_dev && one.st_ino == other.st_ino;
}

bool HalexPathSame(const char *a, const char *b)
{
  return same_file(a, b) ||
         (!strcmp(HalexPathName(a), HalexPathName(b)) && same_file(folder_of(a).text, folder_of(b).text));
}

PetscErrorCode HalexDiskCheckWritable(const char *path)
{
  struct stat status;
  const bool exists = stat(path, &status) == 0;
  if (exists && S_ISDIR(status.st_mode))
    errno = EISDIR;
  else if (access(exists ? path : folder_of(path).text, W_OK) == 0)
    return PETSC_SUCCESS;
  return HalexDiskFail("write", path);
}

int64_t HalexDiskSize(const char *path)
{
  struct stat status;
  return stat(path, &status) ? 0 : status.st_size;
}

// Returns an errno. Where the file system cannot set room aside, its free space is all there is to go by.
static int reserve(int descriptor, int64_t from, int64_t to)
{
  struct rlimit limit;
  if (!getrlimit(RLIMIT_FSIZE, &limit) && limit.rlim_cur != RLIM_INFINITY && (rlim_t)to > limit.rlim_cur)
    return EFBIG;

#ifdef FALLOC_FL_KEEP_SIZE
  if (!fallocate(descriptor, FALLOC_FL_KEEP_SIZE, from, to - from))
    return 0;
  if (errno == ENOSPC || errno == EDQUOT || errno == EFBIG)
    return errno;
#endif

  struct statvfs disk;
  if (fstatvfs(descriptor, &disk) || disk.f_blocks == 0)
    return 0;
  const double free_bytes = (double)disk.f_bavail * (double)disk.f_frsize;
  return free_bytes < (double)(to - from) ? ENOSPC : 0;
}

PetscErrorCode HalexDiskReserve(const char *path, int64_t from, int64_t to)
{
  const int descriptor = open(path, O_WRONLY | O_CLOEXEC);
  if (descriptor < 0)
    return HalexDiskFail("write", path);

  const int cause = reserve(descriptor, from, to);
  close(descriptor);
  errno = cause;
  return cause ? HalexDiskFail("write", path) : PETSC_SUCCESS;
}

bool HalexDiskRead(int descriptor, int64_t offset, int64_t length, void *bytes)
{
  for (int64_t done = 0; done < length;) {
    const ssize_t got = pread(descriptor, (char *)bytes + done, (size_t)(length - done), offset + done);
    if (got == 0)
      errno = EIO;
    if (got > 0)
      done += got;
    else if (errno != EINTR)
      return false;
  }
  return true;
}

bool HalexDiskWrite(int descriptor, int64_t offset, int64_t length, const void *bytes)
{
  for (int64_t done = 0; done < length;) {
    const ssize_t put =
        pwrite(descriptor, (const char *)bytes + done, (size_t)(length - done), offset + done);
    if (put == 0)
      errno = EIO;
    if (put > 0)
      done += put;
    else if (errno != EINTR)
      return false;
  }
  return true;
}

// The sum of a bijective hash of each word, keyed by its position: damage to any one word changes it.
bool HalexDiskChecksum(int descriptor, int64_t offset, int64_t length, uint64_t *sum)
{
  enum { BUFFER_WORDS = 1 << 14 };
  uint64_t words[BUFFER_WORDS];
  for (int64_t at = offset; at < offset + length; at += (int64_t)sizeof words) {
    const int64_t bytes = PetscMin((int64_t)sizeof words, offset + length - at);
    const int64_t count = (bytes + 7) / 8;
    words[count - 1] = 0; // the last word may be filled only in part

    if (!HalexDiskRead(descriptor, at, bytes, words))
      return false;
    for (int64_t w = 0; w < count; w++)
      *sum += HalexRandomMix(words[w] ^ HalexRandomMix((uint64_t)(at + 8 * w)));
  }
  return true;
}

PetscErrorCode HalexDiskSync(const char *path)
{
  const int descriptor = open(path, O_RDONLY | O_CLOEXEC);
  if (descriptor < 0)
    return HalexDiskFail("write", path);

  // Some file systems cannot synchronise, which is no fault of the file.
  const bool synced = !fsync(descriptor) || errno == EINVAL || errno == ENOTSUP;
  const PetscErrorCode status = synced ? PETSC_SUCCESS : HalexDiskFail("write", path);
  close(descriptor);
  return status;
}

PetscErrorCode HalexDiskReplace(const char *from, const char *to)
{
  PetscCall(HalexDiskSync(from));
  if (rename(from, to))
    return HalexDiskFail("write", to);
  return HalexDiskSync(folder_of(to).text);
}

PetscErrorCode HalexTextFileOpen(const char *path, HalexTextFile *file)
{
  struct stat status;
  *file = (HalexTextFile){.path = path};
  if (lstat(path, &status) || S_ISREG(status.st_mode))
    snprintf(file->partial, sizeof file->partial, "%s.partial", path);
  file->stream = fopen(file->partial[0] ? file->partial : path, "w");
  return file->stream ? PETSC_SUCCESS : HalexDiskFail("write", path);
}

PetscErrorCode HalexTextFileClose(HalexTextFile *file)
{
  bool failed = ferror(file->stream);
  failed |= fclose(file->stream) != 0;
  file->stream = NULL;
  if (!failed && (!file->partial[0] || !rename(file->partial, file->path)))
    return PETSC_SUCCESS;

  const PetscErrorCode status = HalexDiskFail("write", file->path);
  if (file->partial[0])
    unlink(file->partial);
  return status;
}

void HalexTextFileDiscard(HalexTextFile *file)
{
  fclose(file->stream);
  file->stream = NULL;
  if (file->partial[0])
    unlink(file->partial);
}

// The ranks of a job that was just killed may outlive their launcher by a second or two.
PetscErrorCode HalexLockTake(const char *path, const char *guarded, HalexLock *lock)
{
  enum { ATTEMPTS = 100, PAUSE_NANOSECONDS = 50000000 }; // five seconds in all

  for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
    const bool inherited = HalexPathExists(path);
    const int descriptor = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0666);
    if (descriptor < 0)
      return HalexDiskFail("write", guarded);

    struct stat status;
    // Some parallel file systems have no locks, and a file that its holder has just removed is no lock.
    const bool busy = flock(descriptor, LOCK_EX | LOCK_NB) && errno == EWOULDBLOCK;
    if (!busy && !fstat(descriptor, &status) && status.st_nlink > 0) {
      *lock = (HalexLock){.path = path, .descriptor = descriptor, .inherited = inherited};
      return PETSC_SUCCESS;
    }

    close(descriptor);
    nanosleep(&(struct timespec){.tv_nsec = PAUSE_NANOSECONDS}, NULL);
  }
  return HalexFail(HALEX_ERR_FILE, "cannot write %s: another run of halex is writing it", guarded);
}

void HalexLockRelease(HalexLock *lock)
{
  if (!lock->path)
    return;
  if (!lock->inherited)
    unlink(lock->path);
  close(lock->descriptor);
  lock->path = NULL;
}
