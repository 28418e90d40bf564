"""Files through the command's own code, in this process."""

import json
from pathlib import Path

import numpy as np

import xcodec
from tests.support import clouds
from xcodec.cli import commands

CUBE = clouds((5, 20, 24), "i2") // 8


class Command:
    """Runs in an empty folder. `records` are the JSON lines of the last run, and `err` is its standard error."""

    def __init__(self, capture):
        self._capture = capture

    def __call__(self, *arguments, status=0):
        arguments = [*map(str, arguments), *(["-j1"] if arguments[0] in ("encode", "decode") else [])]
        result = commands.xcodec.main(arguments, standalone_mode=False) or 0
        self.out, self.err = self._capture.readouterr()
        assert result == status and "internal error" not in self.err, self.err
        self.records = [json.loads(line) for line in self.out.splitlines()] if "--json" in arguments else []
        return self.records[0] if self.records else None

    def through(self, name, *options, to=()):
        """The decoded file's name. `notes` are those of both directions."""
        encoded = self("encode", name, "--json", "-f", *(options or ["--lossless"]))
        decoded = self("decode", encoded["output"], "--json", "-f", *to)
        self.notes = [note for note in encoded["notes"] + decoded["notes"] if "larger than the input" not in note]
        return decoded["output"]

    def refusal(self, name, *options):
        return self("encode", name, "--json", *options, status=1)["error"]


def assert_within(before, after, bound):
    """Some sample has changed too, so the bound was really put to the test."""
    assert (before.shape, before.dtype) == (after.shape, after.dtype)
    assert np.array_equal(np.isnan(before), np.isnan(after))
    assert 0 < np.nanmax(np.abs(before.astype(float) - after)) <= bound


def decoded(name):
    return xcodec.decode(Path(name).read_bytes())
