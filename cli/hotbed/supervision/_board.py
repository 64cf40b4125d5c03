"""How `hotbed node`, which has no supervisor, tries a new version.

The old version runs the new one as its child until that has proved itself, so a failure needs no
service manager to undo it.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import IO

from hotbed import _versions, data_folder
from hotbed.supervision import _terminal
from hotbed.supervision._following import LOOK_EVERY_S, Trial
from hotbed.supervision.signals import Signals
from hotbed.supervision.supervisor import Child, Stage, Supervisor
from hotbed_proto.contract import node_identity
from hotbed_proto.kit._release import restart_request


def failure_file(data_dir: Path) -> Path:
    return data_dir / "logs" / "upgrade-failure.log"


def try_version(
    data_dir: Path, printer: str, environ: Mapping[str, str], lock: IO[str], was_ready: bool
) -> bool:
    """Make the waiting version the current one, or drop it. False if it was told to stop."""
    if _versions.find(data_dir, _versions.NEXT):
        _versions.promote(data_dir, _versions.NEXT, _versions.ON_TRIAL)
    version = _versions.find(data_dir, _versions.ON_TRIAL)
    assert version
    identity = node_identity(printer)
    serve = ["serve", "motion", "--printer", printer, "--data", str(data_dir)]
    child = Child(identity, [_versions.python_of(version), "-Pm", "hotbed", *serve], Stage.NODE)
    supervisor = Supervisor(data_dir, [child], environ, lock)
    signals = Signals()
    _terminal.guard(data_dir)
    trial: Trial | None = Trial(data_dir, identity, was_ready)
    try:
        while not signals.told_to_stop:
            for death in supervisor.tend():
                if trial:
                    _settle(data_dir, f"it ended with status {death.status}\n{death.last_words}")
                return True
            if trial and (failure := trial.verdict()) is not None:
                _settle(data_dir, failure)
                if not trial.has_answered:
                    return True
                trial = None
                restart_request(data_dir, identity).touch()  # it may have begun a print
            signals.wait(LOOK_EVERY_S if trial else 60)
        return False
    finally:
        supervisor.stop()


def _settle(data_dir: Path, failure: str) -> None:
    if not failure:
        _versions.promote(data_dir, _versions.ON_TRIAL, _versions.CURRENT)
        return
    text = f"the node goes back to its old version, because {failure}".strip()
    try:
        data_folder.write_private(failure_file(data_dir), f"{text}\n")
    finally:
        _versions.dismiss(data_dir, _versions.ON_TRIAL)
    os.write(_terminal.STDERR, f"hotbed: {text}\n".encode())
