"""The one exception that users are meant to read."""


class SpiderError(Exception):
    """Unusable input or surroundings. The message is one sentence: the cause and the way out."""
