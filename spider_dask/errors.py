"""The one exception that users are meant to read."""

from spider_dask.spelling import in_python


class SpiderError(Exception):
    """Unusable input or surroundings.

    Parameters
    ----------
    message : str
        One sentence that gives the cause and the way out.

    Examples
    --------
    >>> import spider_dask as sd
    >>> try:
    ...     sd.discover("flow.zarr", beta=0)
    ... except sd.SpiderError as error:
    ...     print(error)
    `beta` cannot be 0; give a whole number from 1 to the limit of 64.
    """

    @property
    def on_command_line(self) -> str:
        """The message with options spelt as flags. Use it to quote one message in another."""
        return super().__str__()

    def __str__(self) -> str:
        return in_python(self.on_command_line)
