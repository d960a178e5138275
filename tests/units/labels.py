def with_units(data, **units):
    """A copy with these `units` attributes; None removes one."""
    data = data.copy(deep=True)
    for name, unit in units.items():
        data[name].attrs = {"units": unit} if unit else {}
    return data
