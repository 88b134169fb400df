// A pass over the XML before libsbml builds a model of it, for faults that would leave no trace there.
// libsbml reads a number only as far as it makes sense, so that 2,5 and the integer 2e3 are both 2. It takes
// the first operand of `log` or `root` for the base or the degree, wherever that stands. And it recurses
// without limit.
#include "base/error.h"

#ifdef HALEX_HAVE_SBML
#include "model/network/sbml/sbml.h"

#include <sbml/xml/XMLInputStream.h>
#include <sbml/xml/XMLToken.h>

#include <stdlib.h>
#include <string.h>

static const char blanks[] = " \t\r\n";
static const char digits[] = "0123456789";

// What a <cn> holds: one part, or two with <sep/> between them.
typedef struct {
  const char *type;
  int part_count;
  bool whole[2];
} NumberForm;

static const NumberForm number_forms[] = {{"real", 1, {false}},
                                          {"integer", 1, {true}},
                                          {"e-notation", 2, {false, true}},
                                          {"rational", 2, {true, true}}};

typedef struct {
  const char *path;
  int depth;
  int ignored_from;         // the depth of the notes or the annotation that is open, or 0
  bool after_operator;      // the last tag was <log/> or <root/>
  const NumberForm *number; // of the <cn> that is open, or NULL
  int part_count;           // of that number, so far
  HalexPlace number_place;  // text has no place of its own
} MarkupScanner;

// Whether a text holds no more than a decimal number. Words such as INF are left to libsbml.
static bool is_number(const char *text, bool whole)
{
  text += strspn(text, blanks);
  text += *text == '+' || *text == '-';
  const char *start = text;
  text += strspn(text, digits);
  if (!whole && *text == '.')
    text += 1 + strspn(text + 1, digits);
  if (text == start)
    return !whole;

  if (!whole && (*text == 'e' || *text == 'E')) {
    text++;
    text += *text == '+' || *text == '-';
    text += strspn(text, digits);
  }
  return text[strspn(text, blanks)] == '\0';
}

static bool has_attribute(const XMLToken_t *token, const char *name, const char *value)
{
  char *given = XMLToken_getAttrValueByName(token, name);
  const bool equal = given && strcmp(given, value) == 0;
  free(given);
  return equal;
}

static PetscErrorCode open_number(MarkupScanner *scanner, const XMLToken_t *token, HalexPlace place)
{
  if (XMLToken_hasAttrWithName(token, "base") && !has_attribute(token, "base", "10"))
    return HalexFailAt(place, "this is not valid SBML: numbers must be in base 10");

  scanner->number = &number_forms[0];
  scanner->part_count = 1;
  scanner->number_place = place;
  for (int k = 0; k < HALEX_COUNT(number_forms); k++)
    if (has_attribute(token, "type", number_forms[k].type))
      scanner->number = &number_forms[k];
  return PETSC_SUCCESS;
}

static PetscErrorCode open_element(MarkupScanner *scanner, const XMLToken_t *token, HalexPlace place)
{
  const char *name = XMLToken_getName(token);
  scanner->depth++;
  if (scanner->depth > HALEX_SBML_MAX_DEPTH)
    return HalexFailAt(place, "elements are nested more than %d deep, which is the limit",
                       HALEX_SBML_MAX_DEPTH);
  if (!scanner->ignored_from &&
      (!strcmp(name, "notes") || !strcmp(name, "annotation") || !strcmp(name, "annotation-xml")))
    scanner->ignored_from = scanner->depth;
  if (scanner->ignored_from)
    return PETSC_SUCCESS;

  if ((!strcmp(name, "logbase") || !strcmp(name, "degree")) && !scanner->after_operator)
    return HalexFailAt(place, "this is not valid SBML: <%s> must come straight after <log/> or <root/>",
                       name);
  scanner->after_operator = !strcmp(name, "log") || !strcmp(name, "root");

  if (scanner->number && !strcmp(name, "sep")) {
    scanner->part_count++;
    if (scanner->part_count > scanner->number->part_count)
      return HalexFailAt(place, "this is not valid SBML: a number of type %s has no place for this <sep/>",
                         scanner->number->type);
  }
  return strcmp(name, "cn") == 0 ? open_number(scanner, token, place) : PETSC_SUCCESS;
}

static PetscErrorCode scan_token(MarkupScanner *scanner, const XMLToken_t *token)
{
  const HalexPlace place = {scanner->path, (int)XMLToken_getLine(token), (int)XMLToken_getColumn(token)};
  if (XMLToken_isText(token) && scanner->number) {
    const char *text = XMLToken_getCharacters(token);
    if (!text || is_number(text, scanner->number->whole[scanner->part_count - 1]))
      return PETSC_SUCCESS;
    text += strspn(text, blanks);
    return HalexFailAt(scanner->number_place,
                       "this is not valid SBML: '%.*s' does not fit a number of type %s",
                       (int)strcspn(text, "\r\n"), text, scanner->number->type);
  }

  // An empty element is both a start and an end.
  if (XMLToken_isStart(token))
    PetscCall(open_element(scanner, token, place));
  if (XMLToken_isEnd(token)) {
    if (scanner->ignored_from == scanner->depth)
      scanner->ignored_from = 0;
    if (strcmp(XMLToken_getName(token), "cn") == 0)
      scanner->number = NULL;
    scanner->depth--;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSbmlCheckMarkup(const char *path)
{
  MarkupScanner scanner = {.path = path};
  XMLInputStream_t *stream = XMLInputStream_create(path, true, "");
  PetscErrorCode status = PETSC_SUCCESS;
  while (!status && stream && XMLInputStream_isGood(stream)) {
    XMLToken_t *token = XMLInputStream_next(stream);
    status = scan_token(&scanner, token);
    XMLToken_free(token);
  }
  XMLInputStream_free(stream);
  return status;
}
#endif
