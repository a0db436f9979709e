"""The failure that analyses share."""

from tubercle.plugin import TubercleError


class CannotFit(TubercleError):
    """The data cannot support a model. The message is a clause that reads on from "because"."""
