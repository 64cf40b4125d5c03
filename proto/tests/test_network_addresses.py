"""A printer's address and key, as people type and store them."""

import pytest

from hotbed_proto._network import tidy_driver
from hotbed_proto.errors import Invalid
from hotbed_proto.kit.settings import Settings


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("moonraker:Voron.local:7125", "moonraker:http://voron.local:7125"),
        ("moonraker: http://voron/#/console", "moonraker:http://voron"),
        ("octoprint:HTTPS://[::1]:5000/mk3/?l10n=en", "octoprint:https://[::1]:5000/mk3"),
        ("bambu:192.0.2.7", "bambu:192.0.2.7"),
    ],
)
def test_an_address_has_one_form(typed, meant):
    assert tidy_driver(typed) == tidy_driver(meant) == meant


@pytest.mark.parametrize(
    "typed",
    [
        *(
            "duet:",
            "duet:ftp://a",
            "duet:a:99999",
            "duet:a:0",
            "duet:a b",
            "duet:[::1",
            "duet:a\nb",
        ),
        *("duet:http://", "bambu:http://a", f"duet:a/{'x' * 500}", "klipper:a"),
        *("prusalink:http://maker:s3cret@a", "octoprint:a/?apikey=s3cret", "bambu:a?code=s3cret"),
    ],
)
def test_a_bad_address_is_refused_without_being_quoted(typed):
    with pytest.raises(Invalid) as refusal:
        tidy_driver(typed)
    assert "s3cret" not in str(refusal.value)


def key_of(folder, options):
    (folder / "hotbed.toml").write_text(f"[printers.a]\n{options}\n")
    return Settings(folder, environ={}).printers()["a"]._read_key("a", folder)


@pytest.mark.parametrize("content", [b"cl\xc3\xa9", b"\xef\xbb\xbfcl\xc3\xa9\r\n", b"cl\xe9\n"])
def test_a_key_file_may_be_saved_in_any_way(tmp_path, content):
    (tmp_path / "a.key").write_bytes(content)
    assert key_of(tmp_path, 'key_file = "a.key"') == "clé"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ('key_file = "none"', "cannot be read"),
        ('key_file = "hotbed.toml"\n# s3cret', "on one line"),
        ('key = "s3cret"\nkey_file = "a.key"', "not both"),
    ],
)
def test_a_bad_key_is_refused_without_being_quoted(tmp_path, options, cause):
    with pytest.raises(Invalid, match=cause) as refusal:
        key_of(tmp_path, options)
    assert "s3cret" not in str(refusal.value)
