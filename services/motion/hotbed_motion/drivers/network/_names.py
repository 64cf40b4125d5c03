"""Names that a printer's FAT card, its URLs and its G-code all take as they are."""

import hashlib
import re
import unicodedata

from hotbed_motion.driver import PrintFile

MAX_STEM = 40  # with a mark and an ending it is under the 52 characters that an MK3 shows
_ENDINGS = re.compile(r"(\.(gcode|bgcode|gco|g|3mf))+\Z", re.IGNORECASE)


def stem_of(path: str) -> str:
    return _ENDINGS.sub("", path.rpartition("/")[2])


def plain_stem(file: PrintFile) -> str:
    letters = unicodedata.normalize("NFKD", stem_of(file.name)).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9.-]+", "_", letters)[:MAX_STEM].strip("._-") or "print"


def marked_stem(file: PrintFile) -> str:
    """For a printer that numbers no jobs: the name tells this print from the last of its file."""
    mark = hashlib.sha256(file.id.encode()).hexdigest()[:5]
    return f"{plain_stem(file)}-{mark}"
