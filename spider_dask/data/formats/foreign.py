"""Formats that have no reader here, and the way from each to an xarray Dataset."""

import re

from spider_dask.errors import SpiderError

_FROM_VTK = (
    "read it with pyvista.read, and reshape each of its point_data to its dimensions, reversed, "
    "for (z, y, x)"
)
# By the pattern of its first bytes.
_FORMATS = {
    rb"# vtk DataFile": ("a VTK file", _FROM_VTK),
    rb"(?s).*<VTKFile": ("a VTK XML file", _FROM_VTK),
    rb"(?s).*<Xdmf": ("an XDMF index", "give the HDF5 files that it lists, or read it with meshio"),
    rb"(?s).*FoamFile": ("an OpenFOAM file", "sample the case on a grid with pyvista"),
    rb"#!TDV": ("a binary Tecplot file", "export it as ASCII, or read it with pytecplot"),
    rb"GRIB": ("a GRIB file", "open it with xarray and cfgrib"),
    rb"\x0e\x03\x13\x01": ("an HDF4 file", "convert it with h4toh5, or read it with pyhdf"),
    rb"SIMPLE  =": ("a FITS file", "read it with astropy.io.fits"),
    rb"II[*+]\x00|MM\x00[*+]": ("a TIFF image", "read it with tifffile"),
    rb"\x89PNG|\xff\xd8\xff": ("an image", "read the frames with imageio"),
    rb"PAR1": ("a Parquet table", "read it with pandas.read_parquet"),
    rb"\x1f\x8b|BZh\d|\xfd7zXZ": ("a compressed file", "unpack it, or read it in Python"),
    rb"\x80[\x02-\x05]": ("a pickle, which could run code", "load it yourself if you trust it"),
}


def refuse_known_format(name: str, head: bytes) -> None:
    for pattern, (kind, way) in _FORMATS.items():
        if re.match(pattern, head):
            raise SpiderError(
                f"{name} is {kind}, which is not read here; {way}, then pass the arrays and their "
                "coordinates as an xarray Dataset."
            )
