// The subdomains of a grid, and which rank works on each. Nothing here is collective, and nothing is stored
// for the subdomains of other ranks.
#pragma once

#include "grid/grid.h"

// Subdomains form a box and are numbered with the first axis fastest.
typedef struct {
  const HalexGrid *grid;
  HalexBox positions; // upper[axis] subdomains along each axis
  int total;
  int local_count;
  int *numbers; // of this rank's subdomains, increasing
  bool aligned; // the subdomains of each rank form a block around the cells that it owns
} HalexPartition;

// Refuses counts that do not suit the grid or its ranks. All zeros mean one subdomain per rank.
PetscErrorCode HalexPartitionCheck(const HalexGrid *grid, const int counts[], HalexPlace place);
// The list of numbers belongs to the arena, and the grid must outlive the partition.
PetscErrorCode HalexPartitionCreate(const HalexGrid *grid, const int counts[], HalexArena *arena,
                                    HalexPartition *partition);

// The rank that works on a subdomain.
int HalexPartitionRank(const HalexPartition *partition, int number);
// The subdomain that holds a cell of the grid.
int HalexPartitionFind(const HalexPartition *partition, const PetscInt index[]);
// The cells that a subdomain is responsible for.
HalexBox HalexPartitionOwned(const HalexPartition *partition, int number);
// The owned box with its overlap. It stops at walls, and holds no cell of a periodic axis twice.
HalexBox HalexPartitionExtended(const HalexPartition *partition, int number, const PetscInt widths[]);
// The overlap along an axis beyond which no extended box grows: 0 if the axis is not cut.
PetscInt HalexPartitionFullWidth(const HalexPartition *partition, int axis);
// The cells of the largest extended box.
double HalexPartitionMostCells(const HalexPartition *partition, const PetscInt widths[]);
// The widest overlap along any axis, counting none beyond its full width.
int HalexPartitionWidest(const HalexPartition *partition, const PetscInt widths[]);

// A box with its rim: the cells that touch it.
HalexBox HalexPartitionRimmed(const HalexBox *owned);
