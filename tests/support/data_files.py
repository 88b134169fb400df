"""Writing data files as other programs do."""
import numpy as np


def write_netcdf(path, coordinates, variables, form="NETCDF4"):
    """`coordinates` maps a dimension to its values, or to (values, attributes). `variables` maps a name to
    (dimensions, values) or (dimensions, values, attributes). Values keep their own type."""
    import netCDF4
    with netCDF4.Dataset(path, "w", format=form) as file:
        lists = {}
        for name, entry in coordinates.items():
            values, attributes = entry if isinstance(entry, tuple) else (entry, {})
            file.createDimension(name, None if name == "time" else len(values))
            lists[name] = ([name], values, attributes)
        for name, (dimensions, values, *rest) in {**lists, **variables}.items():
            values, attributes = np.asarray(values), dict(*rest)
            variable = file.createVariable(name, values.dtype, dimensions,
                                           fill_value=attributes.pop("_FillValue", None))
            variable.set_auto_maskandscale(False)
            variable[...] = values
            variable.setncatts(attributes)


def centres(lower, upper, cells):
    return lower + (np.arange(cells) + 0.5) * (upper - lower) / cells


def grid(**axes):
    """grid(x=(lower, upper, cells), ...)"""
    return {name: {"range": [lower, upper], "cells": cells} for name, (lower, upper, cells) in axes.items()}


def copy_problem(axes, data):
    """A problem that keeps each array K unchanged in the field u_K."""
    return {"grid": axes, "data": data, "equations": {f"u_{name}": 0 for name in data},
            "initial": {f"u_{name}": name for name in data}, "time": {"end": 1, "scheme": "euler", "dt": 1}}
