// XDMF lists the slowest axis first. Readers put its two-dimensional meshes in the y-z plane, so every grid
// is written as a three-dimensional one, one cell thick along the axes that it lacks.
#include "io/xdmf.h"

#include "io/disk.h"
#include "io/text.h"

#include <math.h>

typedef struct {
  FILE *stream;
  const HalexModel *model;
  const char *result_name;
  int64_t frames;
  HalexAxis axes[3];
} Writer;

// " nz ny nx" for the first `count` axes, with `extra` added to each.
static void write_extents(const Writer *writer, int count, int extra)
{
  for (int a = count - 1; a >= 0; a--)
    fprintf(writer->stream, "%s%" PetscInt_FMT, a < count - 1 ? " " : "", writer->axes[a].cells + extra);
}

static void write_mesh(const Writer *writer)
{
  const HalexAxis *axes = writer->axes;
  static const char opening[] =
      "<DataItem Dimensions=\"3\" NumberType=\"Float\" Precision=\"8\" Format=\"XML\">";
  fputs("    <Topology TopologyType=\"3DCoRectMesh\" Dimensions=\"", writer->stream);
  write_extents(writer, 3, 1);
  fputs("\"/>\n    <Geometry GeometryType=\"ORIGIN_DXDYDZ\">\n", writer->stream);
  fprintf(writer->stream, "     %s%.17g %.17g %.17g</DataItem>\n", opening, axes[2].lower, axes[1].lower,
          axes[0].lower);
  fprintf(writer->stream, "     %s%.17g %.17g %.17g</DataItem>\n", opening, axes[2].width, axes[1].width,
          axes[0].width);
  fputs("    </Geometry>\n", writer->stream);
}

// One frame of a field, or with a negative frame a dataset that has no time axis.
static void write_attribute(const Writer *writer, const char *name, int64_t frame)
{
  FILE *stream = writer->stream;
  const int axes = writer->model->axis_count;
  fputs("    <Attribute Name=\"", stream);
  HalexTextWriteXml(stream, name);
  fputs("\" AttributeType=\"Scalar\" Center=\"Cell\">\n     <DataItem ItemType=\"HyperSlab\" Dimensions=\"",
        stream);
  write_extents(writer, 3, 0);
  fprintf(stream, "\">\n      <DataItem Dimensions=\"3 %d\" Format=\"XML\">", axes + (frame >= 0));
  if (frame >= 0) fprintf(stream, "%" PRId64 " ", frame);
  for (int a = 0; a < axes; a++) fputs("0 ", stream);
  for (int a = 0; a < axes + 2 * (frame >= 0); a++) fputs("1 ", stream);
  write_extents(writer, axes, 0);
  fputs("</DataItem>\n      <DataItem Dimensions=\"", stream);
  if (frame >= 0) fprintf(stream, "%" PRId64 " ", writer->frames);
  write_extents(writer, axes, 0);
  fputs("\" NumberType=\"Float\" Precision=\"8\" Format=\"HDF\">", stream);
  HalexTextWriteXml(stream, writer->result_name);
  fputs(":/", stream);
  HalexTextWriteXml(stream, name);
  fputs("</DataItem>\n     </DataItem>\n    </Attribute>\n", stream);
}

PetscErrorCode HalexXdmfWrite(const char *path, const char *result_path, const HalexModel *model,
                              int64_t frames, const double times[])
{
  HalexTextFile file;
  PetscCall(HalexTextFileOpen(path, &file));
  Writer writer = {file.stream, model, HalexPathName(result_path), frames, {{0}}};
  double thinnest = INFINITY;
  for (int a = 0; a < 3; a++) {
    writer.axes[a] = a < model->axis_count ? model->axes[a] : (HalexAxis){.width = thinnest, .cells = 1};
    thinnest = fmin(thinnest, writer.axes[a].width);
  }
  fputs("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<Xdmf Version=\"2.0\">\n <Domain>\n"
        "  <Grid Name=\"halex\" GridType=\"Collection\" CollectionType=\"Temporal\">\n",
        file.stream);
  for (int64_t frame = 0; frame < frames; frame++) {
    fprintf(file.stream, "   <Grid Name=\"frame\" GridType=\"Uniform\">\n    <Time Value=\"%s\"/>\n",
            HalexTextOfNumber(times[frame]).text);
    write_mesh(&writer);
    for (int f = 0; f < model->field_count; f++) write_attribute(&writer, model->fields[f].name, frame);
    if (model->darcy) write_attribute(&writer, "pressure", -1);
    fputs("   </Grid>\n", file.stream);
  }
  fputs("  </Grid>\n </Domain>\n</Xdmf>\n", file.stream);
  return HalexTextFileClose(&file);
}
