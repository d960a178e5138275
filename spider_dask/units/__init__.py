"""Physical units. Everywhere else a unit is text such as "m^2/s", and "1" is no dimension.

`algebra` multiplies that text, `registry` asks pint what it means, and `systems` decides whether
the units of some data agree. Only `registry` imports pint, and only when it is first asked.
"""
