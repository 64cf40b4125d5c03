"""What a source of updates offers, and what is known of an upgrade that went wrong."""

import subprocess

import pytest

from harness.waiting import until
from hotbed_farm._releases import UpdateSettings, offered_by, order_of, without_passwords
from hotbed_farm._updates import Run
from hotbed_proto.errors import Unavailable


def test_a_repository_offers_its_release_tags_and_a_checkout_its_own_version(tmp_path):
    git = ["git", "-C", tmp_path, "-c", "user.name=a", "-c", "user.email=a@example.org"]
    subprocess.run([*git, "init", "-q"], check=True)
    subprocess.run([*git, "commit", "-q", "--allow-empty", "-m", "a"], check=True)
    for tag in ("v0.9.0", "0.10.0", "v1.0.0-rc1", "nightly"):
        subprocess.run([*git, "tag", tag], check=True)
    url = f"git+file://{tmp_path}"
    offered = offered_by(url, tmp_path)
    assert offered == {"0.9.0": f"{url}@v0.9.0", "0.10.0": f"{url}@0.10.0"}
    assert max(offered, key=order_of) == "0.10.0"
    (tmp_path / "pyproject.toml").write_bytes(b'\xef\xbb\xbf[project]\r\nversion = "0.3"')
    assert offered_by(".", tmp_path) == {"0.3": str(tmp_path)}
    for source in ("absent", f"{url}/absent"):
        with pytest.raises(Unavailable, match="cannot be read"):
            offered_by(source, tmp_path)


def test_a_source_names_no_tag_and_its_password_is_not_shown():
    with pytest.raises(ValueError, match="no @TAG"):
        UpdateSettings("git+https://host/hotbed.git@v1")
    assert "secret" not in without_passwords(UpdateSettings("git+https://a:secret@host/x").source)


async def test_the_next_farm_learns_that_an_upgrade_failed(tmp_path):
    for folder in ("logs", "run"):
        (tmp_path / folder).mkdir()
    first, later = Run(tmp_path), Run(tmp_path)
    assert (later.is_going(), later.failure()) == (False, "")
    first.start(str(tmp_path / "absent.whl"))
    await until(lambda: not first.is_going())
    assert "failed" in later.failure()
    assert "absent.whl" in later.lines()[0]
    (tmp_path / "logs" / "upgrade.status").unlink()
    assert "cut off" in later.failure()
    first._process.wait()
