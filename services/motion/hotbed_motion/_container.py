"""A board's container sees only its volumes. There, a file may be absent and yet exist."""

import errno
import os
from pathlib import Path


def require_visible(path: str) -> None:
    """Raise an OSError that gives the remedy, if `path` leads out of the container's volumes."""
    if not os.environ.get("HOTBED_ONLY_VOLUMES") or "\0" in path or os.path.exists(path):
        return
    target = Path(os.path.realpath(path))
    folder = next(filter(os.path.isdir, target.parents))
    if folder.stat().st_dev == os.stat("/").st_dev:
        raise OSError(
            errno.EXDEV,
            f"this container cannot see {target}. Move it into the home folder, or add "
            f'"{target.parent}:{target.parent}" to `volumes` in deploy/board/docker-compose.yml',
        )
