"""The board's SD card. Its files live in memory, and outlast resets."""

from collections.abc import Callable

from hotbed_sim.marlin.options import Options


class Card:
    def __init__(self, options: Options, say: Callable[[str], None]) -> None:
        self._options, self._say = options, say
        self.files: dict[str, str] = {}
        self.reset()

    def reset(self) -> None:
        self.writing: str | None = None
        self.is_printing = False
        self._open: str | None = None
        self._position = 0

    def write(self, line: str) -> None:
        assert self.writing
        if line.startswith("M29"):
            self.writing = None
            self._say("Done saving file.")
        else:
            self.files[self.writing] += f"{line}\r\n"

    def next_line(self) -> str:
        text = self._open or ""
        if self._position >= len(text):
            self.reset()
            self._say("Done printing file")
            return "M400"
        start, self._position = self._position, text.find("\n", self._position) + 1 or len(text)
        return text[start : self._position].partition(";")[0].strip()

    def run(self, code: str, name: str) -> bool:
        name = name.strip().removeprefix("/").upper()
        if code not in ("M20", "M21", "M23", "M24", "M25", "M27", "M28", "M30", "M524"):
            return False
        if code == "M524" and self._options.kind != "marlin2":
            return False
        if code == "M27":
            word = "TF" if self._options.kind == "ender3" else "SD"
            progress = f"{word} printing byte {self._position}/{len(self._open or '')}"
            self._say(f"Not {word} printing" if self._open is None else progress)
        elif not self._options.card:
            self._say("echo:No media")
        elif code == "M20":
            listing = (f"{each} {len(text)}" for each, text in self.files.items())
            for line in ("Begin file list", *listing, "End file list"):
                self._say(line)
        elif code in ("M24", "M25"):
            self.is_printing = code == "M24" and self._open is not None
        elif code == "M524":
            self.reset()
        elif code == "M21":
            self._say("echo:SD card ok")
        else:
            self._use_file(code, name)
        return True

    def _use_file(self, code: str, name: str) -> None:
        if code == "M28" and 0 < len(name.partition(".")[0]) <= 8:
            self.files[name], self.writing = "", name
            self._say(f"Writing to file: {name}")
        elif name not in self.files:
            self._say(f"{'Deletion' if code == 'M30' else 'open'} failed, File: {name}.")
        elif code == "M30":
            del self.files[name]
            self._say(f"File deleted:{name}")
        else:
            self._open, self._position = self.files[name], 0
            self._say(f"File opened: {name} Size: {len(self._open)}")
            self._say("File selected")
