"""A board's container sees only its volumes. There, a file may be absent and yet exist."""

import errno
import glob
import os
from pathlib import Path


def require_visible(path: str) -> None:
    """Raise an OSError that gives the remedy, if `path` leads out of the container's volumes."""
    if remedy := why_unseen(path):
        raise OSError(errno.EXDEV, remedy)


def why_unseen(path: str, is_folder: bool = False) -> str | None:
    if not os.environ.get("HOTBED_ONLY_VOLUMES") or "\0" in path:
        return None
    target = Path(os.path.realpath(path))
    if os.path.exists(path) and not is_folder:  # a folder such as /mnt is in the image too
        return None
    nearest = next(filter(os.path.isdir, (target, *target.parents)))
    if nearest.stat().st_dev != os.stat("/").st_dev:
        return None
    volume = target if is_folder else target.parent
    while glob.has_magic(str(volume)):
        volume = volume.parent
    move = f"this container cannot see {target}. Move it into the home folder"
    if volume == Path("/"):
        return move
    return f'{move}, or add "{volume}:{volume}" to `volumes` in deploy/board/docker-compose.yml'


def unseen_folder(folder: str, pattern: str) -> list[str]:
    """The pattern within the first folder that it should search and cannot see, if any."""
    if not os.environ.get("HOTBED_ONLY_VOLUMES"):
        return []
    parts = Path(pattern).parts
    for depth in range(len(parts)):
        above = os.path.join("", *parts[:depth])
        matches = glob.glob(above, root_dir=folder or ".") if glob.has_magic(above) else [above]
        for match in matches:
            root, rest = os.path.join(folder or ".", match), os.path.join(*parts[depth:])
            if why_unseen(path := os.path.join(root, rest)) and not glob.glob(rest, root_dir=root):
                return [path]
    return []
