"""The disk, as the config reader sees it."""

import glob
import os
import stat

from hotbed_motion._container import require_visible, unseen_folder


class DiskFiles:
    def read(self, path: str, limit: int) -> bytes:
        require_visible(path)
        if "\0" in path or not stat.S_ISREG(os.stat(path).st_mode):
            raise OSError("it is not a file")
        with open(path, "rb") as file:
            return file.read(limit)

    def glob(self, folder: str, pattern: str) -> list[str]:
        found = [os.path.join(folder, name) for name in glob.glob(pattern, root_dir=folder or ".")]
        return found + unseen_folder(folder, pattern)  # reading that names the cause
