"""The errors that bad input raises."""


class XcodecError(ValueError):
    """Base of every error that bad input raises."""


class OptionError(XcodecError):
    """An option makes no sense, alone or for this data."""


class NodataError(OptionError):
    """The no-data value is one that the samples' type cannot hold. The command counts it as wrong usage."""


class TargetError(XcodecError):
    """The options that the caller fixed put the target out of reach."""


class InputError(XcodecError):
    """An array or an image file cannot be used."""


class OutputError(XcodecError):
    """A result cannot be written in the place or the format asked for."""


class NotXcaError(XcodecError):
    """The bytes are not an `.xca` file."""


class TruncatedError(XcodecError):
    """An `.xca` file ends early."""


class DamagedError(XcodecError):
    """An `.xca` file fails a checksum or contradicts itself."""

    def __str__(self) -> str:
        return f"damaged file: {super().__str__()}"


class VersionError(XcodecError):
    """An `.xca` file was made by a newer xcodec."""


class TooLargeError(XcodecError):
    """An image has more samples than the limit allows."""


class KernelError(XcodecError):
    """The compiled part of xcodec is missing, or was built for another machine."""
