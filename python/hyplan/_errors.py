"""What hyplan raises. Finding no plan is an outcome, and no error."""


class Error(Exception):
    """A request could not be carried out. The message has each fault, with its place and source line."""


class InputError(Error, ValueError):
    """A file, a plan or a state is faulty."""


class UnsupportedError(Error):
    """The task uses something that hyplan does not support, or an attachment that was not supplied."""


class TooLargeError(Error):
    """The ground task passes a limit."""


class OptionsError(Error, ValueError):
    """An option has a value that makes no sense."""
