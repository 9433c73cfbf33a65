"""The failures that a user can act on. Each message names the place, the cause and the remedy."""


class InputError(ValueError):
    """A file, setting or argument that cannot be used. Commands print the message and exit 2."""


class LinkError(Exception):
    """A live link failed. The supervisor reports the message and connects again."""

    def __init__(self, message: str, *, needs_user: bool = False, retry_after_s: float = 0) -> None:
        super().__init__(message)
        self.needs_user = needs_user  # a wrong secret or a missing permission: quick retries cannot help
        self.retry_after_s = retry_after_s  # the next connection waits at least this long
