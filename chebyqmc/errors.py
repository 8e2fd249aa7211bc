"""The failures that a user sees as one message, each with its exit status."""


class ChebyqmcError(Exception):
    """A failure whose message names the cause and the cure."""

    exit_status = 1


class InputError(ChebyqmcError):
    """A deck, a file or an option cannot be used as it stands."""

    exit_status = 2


class CalculationError(ChebyqmcError):
    """The input was sound, but the calculation failed."""
