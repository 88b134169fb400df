// XDMF lists the slowest axis first. Readers put its two-dimensional meshes in the y-z plane, so every grid
// is written as a three-dimensional one, one cell thick along the axes that it lacks.
#include "io/xdmf.h"

#include "io/disk.h"
#include "io/text.h"

#include <string.h>

static const char stored_doubles[] = "NumberType=\"Float\" Precision=\"8\" Format=\"HDF\"";

typedef struct {
  FILE *stream;
  const HalexModel *model;
  const char *result_name;
  int64_t frames;
  HalexAxis axes[3];
} XdmfWriter;

// "nz ny nx" for the first `count` axes, with `extra` added to each.
static void write_extents(const XdmfWriter *writer, int count, int extra)
{
  for (int a = count - 1; a >= 0; a--)
    fprintf(writer->stream, "%s%" PetscInt_FMT, a < count - 1 ? " " : "", writer->axes[a].cells + extra);
}

static void write_mesh(const XdmfWriter *writer)
{
  const HalexAxis *axes = writer->axes;
  static const char opening[] =
      "<DataItem Dimensions=\"3\" NumberType=\"Float\" Precision=\"8\" Format=\"XML\">";

  fputs("    <Topology TopologyType=\"3DCoRectMesh\" Dimensions=\"", writer->stream);
  write_extents(writer, 3, 1);
  fputs("\"/>\n    <Geometry GeometryType=\"ORIGIN_DXDYDZ\">\n", writer->stream);
  fprintf(writer->stream, "     %s%.17g %.17g %.17g</DataItem>\n", opening, axes[2].lower, axes[1].lower,
          axes[0].lower);
  // A CoRectMesh has equal cells.
  fprintf(writer->stream, "     %s%.17g %.17g %.17g</DataItem>\n", opening, HalexAxisSpacing(&axes[2]),
          HalexAxisSpacing(&axes[1]), HalexAxisSpacing(&axes[0]));
  fputs("    </Geometry>\n", writer->stream);
}

// The version 2 reader trims spaces from both ends, and takes every byte outside ASCII for one.
static void write_source(const XdmfWriter *writer, const char *name)
{
  if ((signed char)writer->result_name[0] <= ' ')
    fputs("./", writer->stream);
  HalexTextWriteXml(writer->stream, writer->result_name);

  fputs(":/", writer->stream);
  HalexTextWriteXml(writer->stream, name);
  if ((signed char)name[strlen(name) - 1] <= ' ')
    fputc('/', writer->stream);
}

// The start, the stride and the count of a frame.
static void write_selection(const XdmfWriter *writer, int64_t frame, char separator)
{
  const int axes = writer->model->geometry.axis_count;
  fprintf(writer->stream, "%" PRId64 "%.*s%c1%.*s%c1 ", frame, 2 * axes, " 0 0 0", separator, 2 * axes,
          " 1 1 1", separator);
  write_extents(writer, axes, 0);
}

// All but the closing tags.
static void begin_attribute(const XdmfWriter *writer, const char *name, const char *type)
{
  fputs("    <Attribute Name=\"", writer->stream);
  HalexTextWriteXml(writer->stream, name);
  fprintf(writer->stream, "\" AttributeType=\"Scalar\" Center=\"Cell\">\n     <DataItem %s%s Dimensions=\"",
          type, stored_doubles);
  write_extents(writer, 3, 0);
  fputs("\">", writer->stream);
  write_source(writer, name);
}

// ParaView has readers for two versions of XDMF, and neither understands the other's way of selecting a
// frame. Version 3 reads the text of the item and overlooks its Type; version 2 follows the Type to its
// children.
static void write_field(const XdmfWriter *writer, const char *name, int64_t frame)
{
  FILE *stream = writer->stream;
  const int axes = writer->model->geometry.axis_count;
  begin_attribute(writer, name, "Type=\"HyperSlab\" ");

  // For version 3: "|start:stride:count:extents".
  fputc('|', stream);
  write_selection(writer, frame, ':');
  fprintf(stream, ":%" PRId64 " ", writer->frames);
  write_extents(writer, axes, 0);

  // For version 2: the selection, and then the dataset.
  fprintf(stream, "\n      <DataItem Format=\"XML\" Dimensions=\"3 %d\">", axes + 1);
  write_selection(writer, frame, ' ');
  fprintf(stream, "</DataItem>\n      <DataItem %s Dimensions=\"%" PRId64 " ", stored_doubles,
          writer->frames);
  write_extents(writer, axes, 0);
  fputs("\">", stream);
  write_source(writer, name);
  fputs("</DataItem>\n     </DataItem>\n    </Attribute>\n", stream);
}

PetscErrorCode HalexXdmfWrite(const char *path, const char *result_path, const HalexModel *model,
                              int64_t frames, const double times[])
{
  HalexTextFile file;
  PetscCall(HalexTextFileOpen(path, &file));

  XdmfWriter writer = {
      .stream = file.stream, .model = model, .result_name = HalexPathName(result_path), .frames = frames};
  const HalexAxis one_cell = {.upper = HalexGeometrySmallestWidth(&model->geometry), .cells = 1};
  for (int a = 0; a < 3; a++)
    writer.axes[a] = a < model->geometry.axis_count ? model->geometry.axes[a] : one_cell;

  fputs("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<Xdmf Version=\"2.0\">\n <Domain>\n"
        "  <Grid Name=\"halex\" GridType=\"Collection\" CollectionType=\"Temporal\">\n",
        file.stream);
  for (int64_t frame = 0; frame < frames; frame++) {
    fprintf(file.stream, "   <Grid Name=\"frame\" GridType=\"Uniform\">\n    <Time Value=\"%s\"/>\n",
            HalexTextOfNumber(times[frame]).text);
    write_mesh(&writer);
    for (int f = 0; f < model->field_count; f++)
      write_field(&writer, model->fields[f].name, frame);
    if (model->darcy) {
      begin_attribute(&writer, "pressure", "");
      fputs("</DataItem>\n    </Attribute>\n", file.stream);
    }
    fputs("   </Grid>\n", file.stream);
  }

  fputs("  </Grid>\n </Domain>\n</Xdmf>\n", file.stream);
  return HalexTextFileClose(&file);
}
