"""A file's permissions, so that an output is never readable by more people than its input."""

import os
import stat
from pathlib import Path

from xcodec.runtime.immutable import immutable

NO_GROUP = -1


@immutable
class Access:
    """A file's permission bits, and the group that the group bits apply to."""

    mode: int
    group: int

    def allowed(self, group: int) -> int:
        """The most bits that a copy may have, if it belongs to `group`. Its owner may always read it."""
        if group == self.group:
            return self.mode | stat.S_IRUSR
        everyone = self.mode & self.mode >> 3 & stat.S_IRWXO
        return self.mode & stat.S_IRWXU | stat.S_IRUSR | everyone << 3 | everyone


def of(file: int | str | Path) -> Access | None:
    """None for a pipe or a device, whose bits say nothing about the data, and for a file that is not there."""
    try:
        status = os.stat(file)
    except OSError:
        return None
    if not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)):
        return None
    return Access(status.st_mode & 0o777, NO_GROUP if _has_acl(file) else status.st_gid)


def _has_acl(file: int | str | Path) -> bool:
    """With an access control list, the group bits are a limit on everyone listed, and not the group's rights."""
    try:
        return hasattr(os, "listxattr") and "system.posix_acl_access" in os.listxattr(file)
    except OSError:
        return False
