// gnuplot runs as a child process, with temporary files for its script, its picture and its messages.
#include "cli/gnuplot.h"

#include <errno.h>
#include <spawn.h>
#include <stdarg.h>
#include <string.h>
#include <strings.h>
#include <sys/wait.h>
#include <unistd.h>

extern char **environ;

// The colours are Okabe and Ito's, which stay apart for colour-blind readers, and samples of viridis.
static const char style[] =
    "set encoding utf8\n"
    "set linetype 1 lc rgb '#0072b2' lw 2 pt 7\nset linetype 2 lc rgb '#d55e00' lw 2 pt 5\n"
    "set linetype 3 lc rgb '#009e73' lw 2 pt 9\nset linetype 4 lc rgb '#cc79a7' lw 2 pt 13\n"
    "set linetype 5 lc rgb '#e69f00' lw 2 pt 11\nset linetype 6 lc rgb '#56b4e9' lw 2 pt 6\n"
    "set linetype 7 lc rgb '#000000' lw 2 pt 4\nset linetype 8 lc rgb '#999999' lw 2 pt 8\n"
    "set linetype cycle 8\n"
    "set palette defined (0 '#440154', 1 '#472d7b', 2 '#3b528b', 3 '#2c728e', 4 '#21918c', 5 '#28ae80', "
    "6 '#5ec962', 7 '#addc30', 8 '#fde725')\n"
    "set border lc rgb '#555555'\nset tics out nomirror scale 0.6 textcolor rgb '#333333'\n"
    "set grid lt 1 lw 1 lc rgb '#e6e6e6'\nset format '%g'\n";

PetscErrorCode HalexGnuplotBegin(const char *path, int width, int height, HalexGnuplot *plot)
{
  enum { PIXELS_PER_INCH = 96 };
  const char *dot = strrchr(path, '.');
  const char *ending = dot ? dot : "";
  char terminal[128];
  *plot = (HalexGnuplot){.path = path, .animated = !strcasecmp(ending, ".gif")};

  if (!strcasecmp(ending, ".png"))
    snprintf(terminal, sizeof terminal, "pngcairo size %d,%d font 'sans,11'", width, height);
  else if (!strcasecmp(ending, ".svg"))
    snprintf(terminal, sizeof terminal, "svg size %d,%d font 'sans,14' background 'white'", width, height);
  else if (!strcasecmp(ending, ".pdf"))
    snprintf(terminal, sizeof terminal, "pdfcairo size %.2fin,%.2fin font 'sans,15'",
             (double)width / PIXELS_PER_INCH, (double)height / PIXELS_PER_INCH);
  else if (plot->animated)
    snprintf(terminal, sizeof terminal, "gif animate delay 12 size %d,%d font 'sans,11'", width, height);
  else
    return HalexFail(HALEX_ERR_INPUT, "%s: a picture's name ends in .png, .svg, .pdf or .gif", path);

  PetscCall(HalexDiskCheckWritable(path));
  plot->script = tmpfile();
  if (!plot->script)
    return HalexDiskFail("write", "a temporary file");

  fprintf(plot->script, "set terminal %s noenhanced\n%s", terminal, style);
  if (plot->animated)
    fputs("set palette maxcolors 128\n", plot->script); // a GIF has 256 colours in all
  return PETSC_SUCCESS;
}

static PetscErrorCode fail_with_last_message(FILE *messages)
{
  char line[256];
  char last[256] = "it gave no reason";
  rewind(messages);
  while (fgets(line, sizeof line, messages)) {
    const char *text = line + strspn(line, " \t\n^");
    if (*text)
      snprintf(last, sizeof last, "%.*s", (int)strcspn(text, "\n"), text);
  }
  return HalexFail(HALEX_ERR_FILE, "gnuplot failed: %s", last);
}

static PetscErrorCode run_gnuplot(FILE *script, FILE *picture, FILE *messages)
{
  char program[] = "gnuplot";
  char no_settings[] = "--default-settings";
  char from_input[] = "/dev/stdin";
  char *words[] = {program, no_settings, from_input, NULL};
  if (fflush(script) || ferror(script) || fseek(script, 0, SEEK_SET))
    return HalexDiskFail("write", "a temporary file");

  pid_t child;
  posix_spawn_file_actions_t streams;
  posix_spawn_file_actions_init(&streams);
  posix_spawn_file_actions_adddup2(&streams, fileno(script), STDIN_FILENO);
  posix_spawn_file_actions_adddup2(&streams, fileno(picture), STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&streams, fileno(messages), STDERR_FILENO);
  errno = posix_spawnp(&child, program, &streams, NULL, words, environ);
  posix_spawn_file_actions_destroy(&streams);
  if (errno == ENOENT)
    return HalexFail(HALEX_ERR_FILE, "pictures need gnuplot, which is not on the PATH");

  int status;
  if (errno || waitpid(child, &status, 0) < 0)
    return HalexDiskFail("run", program);
  return WIFEXITED(status) && WEXITSTATUS(status) == 0 ? PETSC_SUCCESS : fail_with_last_message(messages);
}

// gnuplot does not notice a full disk, and a failure must not replace an earlier picture.
static PetscErrorCode copy_picture(FILE *picture, const char *path)
{
  HalexTextFile file;
  char bytes[1 << 14];
  rewind(picture);
  PetscCall(HalexTextFileOpen(path, &file));

  size_t count;
  do {
    count = fread(bytes, 1, sizeof bytes, picture);
    fwrite(bytes, 1, count, file.stream);
  } while (count > 0);

  return HalexTextFileClose(&file);
}

PetscErrorCode HalexGnuplotEnd(HalexGnuplot *plot, PetscErrorCode status)
{
  FILE *picture = tmpfile();
  FILE *messages = tmpfile();
  if (!status && (!picture || !messages))
    status = HalexDiskFail("write", "a temporary file");
  if (!status)
    status = run_gnuplot(plot->script, picture, messages);
  if (!status)
    status = copy_picture(picture, plot->path);

  FILE *const streams[] = {picture, messages, plot->script};
  for (int k = 0; k < HALEX_COUNT(streams); k++)
    if (streams[k])
      fclose(streams[k]);
  plot->script = NULL;
  return status;
}

// Between single quotes gnuplot runs no command and expands no macro, and a quote is written twice.
HalexQuoted HalexGnuplotQuote(const char *format, ...)
{
  HalexQuoted quoted = {"'"};
  char text[sizeof quoted.text / 2 - 2]; // leaves room to double every character

  va_list arguments;
  va_start(arguments, format);
  vsnprintf(text, sizeof text, format, arguments);
  va_end(arguments);

  char *at = quoted.text + 1;
  for (const char *c = text; *c; c++) {
    if (*c == '\'')
      *at++ = '\'';
    *at++ = (char)((unsigned char)*c < ' ' ? ' ' : *c);
  }
  *at = '\'';
  return quoted;
}
