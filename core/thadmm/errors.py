"""The errors that a user's input can cause. Each message names the cause and the way out."""


class ThadmmError(ValueError):
    """Base of every refusal; the message is fit to show to a user as it is."""


class InputError(ThadmmError):
    """A snapshot, option, array, recipe or capture file that cannot be used."""


class ModelError(ThadmmError):
    """A model or checkpoint that is missing, damaged or too new."""
