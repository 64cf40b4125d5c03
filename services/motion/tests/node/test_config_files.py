"""A config as a set of files: finding them, keeping them and putting them back."""

import os
import random

import pytest

from hotbed_kernel.config.reader import read_config
from hotbed_motion.core.config_files import DiskFiles
from hotbed_motion.node.config import _store
from hotbed_motion.node.config._capture import Folder
from hotbed_motion.node.config._store import Store
from hotbed_motion.node.config._writing import Writing
from hotbed_proto.errors import Damaged, Forbidden, NotFound, TooLarge
from hotbed_proto.kit._folder_root import Root


class Config:
    def __init__(self, home):
        self.path = home / "config"
        self.path.mkdir()
        self.folder = Folder(Root("config", self.path), self.path / "printer.cfg")
        self.store = Store(home / "versions")

    def write(self, name, content):
        (path := self.path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())

    def link(self, name, target):
        (self.path / name).unlink(missing_ok=True)
        (self.path / name).symlink_to(target)

    def keep(self):
        return self.store.keep(self.folder.capture(), "a test")

    def restore(self, kept):
        writing = Writing(self.folder, self.keep().contents)
        files = {name: self.store.read(kept, name) for name in kept.contents.files}
        writing.put_back(kept.contents, files)
        return writing.notes

    def as_read(self):
        """By the printer's own reader, which knows nothing of versions."""
        return read_config(str(self.path / "printer.cfg"), DiskFiles())._sources

    def contents_anywhere(self):
        files = [*self.path.rglob("*"), *(self.path.parent / "versions/files").iterdir()]
        return {path.read_bytes() for path in files if path.is_file()}


@pytest.fixture
def config(tmp_path):
    return Config(tmp_path.resolve())


@pytest.mark.parametrize("seed", range(8))
def test_any_version_comes_back_as_it_was_read_and_nothing_is_lost(config, seed):
    chance, names = random.Random(seed), ["a.cfg", "b.cfg", "more/c.cfg", "more/d.cfg"]
    includes = [*names, "more/*.cfg", "link.cfg"]
    config.write("printer.cfg", "")
    seen = []
    for step in range(25):
        name = chance.choice(names)
        match chance.randrange(5):
            case 0:
                lines = [f"[include {each}]" for each in chance.sample(includes, 3)]
                config.write("printer.cfg", "\r\n".join(lines))
            case 1 | 2:
                config.write(name, f"[respond]\n# caf\xe9 {step}".encode("latin-1"))
            case 3:
                (config.path / name).unlink(missing_ok=True)
            case 4:
                config.link("link.cfg", name)
        seen.append((config.keep(), config.as_read()))
    for kept, read in chance.sample(seen, 8):
        before = config.contents_anywhere()
        config.restore(kept)
        now = config.as_read()
        assert {path: now.get(path) for path in read} == read
        assert before <= config.contents_anywhere()


def test_a_newer_file_that_a_pattern_matches_is_set_aside(config):
    config.write("printer.cfg", "[include macros/*.cfg]")
    config.write("macros/old.cfg", "[respond]")
    good = config.keep()
    config.write("macros/new.cfg", "broken")
    [note] = config.restore(good)
    assert config.folder.capture().contents == good.contents
    assert (config.path / note.split()[-1]).read_text() == "broken"


def test_a_link_is_pointed_back_and_its_other_target_is_left_alone(config):
    config.write("pla.cfg", "# pla")
    config.write("abs.cfg", "# abs")
    config.link("printer.cfg", "pla.cfg")
    first = config.keep()
    config.link("printer.cfg", "abs.cfg")
    config.restore(first)
    assert os.readlink(config.path / "printer.cfg") == "pla.cfg"
    assert (config.path / "abs.cfg").read_text() == "# abs"


def test_a_file_outside_the_folder_is_noticed_but_never_kept_or_written(config, tmp_path):
    (shared := tmp_path / "shared.cfg").write_text("# one")
    config.link("shared.cfg", shared)
    config.write(".ssh/key", "secret")
    config.write("printer.cfg", "[include shared.cfg]\n[include .ssh/key]")
    first = config.keep()
    assert first.about.files == ["printer.cfg"]
    shared.write_text("# two")
    assert config.keep().about.changed == ["../shared.cfg"]
    assert "outside the config folder" in config.restore(first)[0]
    assert shared.read_text() == "# two"
    assert len(list((tmp_path / "versions/files").iterdir())) == 1


def test_printer_cfg_is_restored_through_a_link_to_another_folder(config, tmp_path):
    (real := tmp_path / "in-git.cfg").write_text("# one")
    config.link("printer.cfg", real)
    first = config.keep()
    real.write_text("# two")
    config.restore(first)
    assert real.read_text() == "# one" and (config.path / "printer.cfg").is_symlink()


def test_nothing_is_restored_through_a_folder_that_now_leads_outside(config, tmp_path):
    config.write("printer.cfg", "[include more/a.cfg]")
    config.write("more/a.cfg", "# one")
    first = config.keep()
    (config.path / "more").rename(tmp_path / "moved")
    config.link("more", tmp_path / "moved")
    config.write("more/a.cfg", "# two")
    with pytest.raises(Forbidden):
        config.restore(first)
    assert (tmp_path / "moved/a.cfg").read_text() == "# two"


def test_a_file_that_is_not_written_yet_is_found_by_a_pattern(config):
    config.write("printer.cfg", "[include macros/*.cfg]")
    for name, is_read in {"macros/a.cfg": True, "macros/a.txt": False, "a.cfg": False}.items():
        planned = config.folder.capture({str(config.path / name): b"[respond]"})
        assert (name in planned.contents.files) == is_read


def test_the_oldest_versions_go_but_never_the_last_good_one(config, monkeypatch, tmp_path):
    monkeypatch.setattr(_store, "MAX_VERSIONS", 4)
    for number in range(1, 9):
        config.write("printer.cfg", f"# {number}")
        config.store.amend(config.keep().number, has_run=number == 2)
    assert [each.number for each in config.store.versions] == [2, 6, 7, 8]
    monkeypatch.setattr(_store, "MAX_STORED_BYTES", 25_000)
    for number in range(9, 13):
        config.write("printer.cfg", f"# {number}".ljust(10_000))
        config.keep()
    reopened = Store(tmp_path / "versions")
    reopened.load()
    assert [each.number for each in reopened.versions] == [2, 11, 12]
    assert sum(p.stat().st_size for p in (tmp_path / "versions").rglob("*") if p.is_file()) < 25_000
    with pytest.raises(NotFound, match="no version 7"):
        reopened.get(7)


def test_damage_is_never_restored_and_does_not_stop_new_versions(config, tmp_path):
    config.write("printer.cfg", "# one")
    first = config.keep()
    next((tmp_path / "versions/files").iterdir()).write_text("# onf")
    with pytest.raises(Damaged):
        config.store.read(first, "printer.cfg")
    (tmp_path / "versions/index-v1.json").write_bytes(b'[{"about\xff')
    config.store = Store(tmp_path / "versions")
    assert config.store.read(config.keep(), "printer.cfg") == b"# one"


def test_a_config_over_the_readers_limit_is_refused(config):
    config.write("printer.cfg", b"#" * (9 << 20))
    with pytest.raises(TooLarge):
        config.keep()
