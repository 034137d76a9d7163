"""What the bridge raises for trouble with the line or the device."""

__all__ = ["LinkError", "PortBusyError"]


class LinkError(Exception):
    """The link could not be opened, or was lost. The message tells the operator what to do."""


class PortBusyError(LinkError):
    """Another program holds the port."""
