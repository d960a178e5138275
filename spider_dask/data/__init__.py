"""From users' files and Datasets to validated sources of field values, and the Zarr store.

`open` runs the steps in order: `formats` reads each file, `infer` works out what it means, and
`combine` joins the files of a cutout into one `Source`.
"""
