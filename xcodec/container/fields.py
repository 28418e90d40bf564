# Frozen: released files depend on what this module computes.
"""Varints and length-prefixed fields, the two forms from which the format is built."""

from xcodec.errors import DamagedError

VARINT_BYTES = 9

# Large sections are passed as views, so that a file is in memory once.
Buffer = bytes | memoryview


def varint(*values: int) -> bytes:
    """Each value in groups of seven bits, lowest first, with the top bit set on all but the last."""
    result = bytearray()
    for value in values:
        while value > 0x7F:
            result.append(value & 0x7F | 0x80)
            value >>= 7
        result.append(value)
    return bytes(result)


def prefixed(data: Buffer) -> bytes:
    """A length-prefixed field."""
    return varint(len(data)) + data


class Reader:
    """Reads untrusted bytes. `name` says what they are, in errors."""

    def __init__(self, data: Buffer, name: str) -> None:
        self._data, self._name = memoryview(data), name
        self.position = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self.position

    def take(self, length: int) -> bytes:
        return bytes(self.view(length))

    def view(self, length: int) -> memoryview:
        if length > self.remaining:
            raise DamagedError(f"a length runs past the end of {self._name}")
        self.position += length
        return self._data[self.position - length : self.position]

    def varint(self, what: str, most: int, least: int = 0) -> int:
        value = 0
        for shift in range(0, 7 * VARINT_BYTES, 7):
            byte = self.take(1)[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                if not least <= value <= most:
                    raise DamagedError(f"{what} in {self._name} is {value}, outside {least} to {most}")
                return value
        raise DamagedError(f"{what} in {self._name} has no end")

    def field(self) -> bytes:
        return bytes(self.field_view())

    def field_view(self) -> memoryview:
        """A length-prefixed field, without copying it."""
        return self.view(self.varint("a length", self.remaining))

    def rest(self) -> bytes:
        return self.take(self.remaining)

    def finish(self) -> None:
        if self.remaining:
            raise DamagedError(f"{self._name} has {self.remaining} bytes too many")
