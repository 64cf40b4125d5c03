import os
import re
import time

from hotbed_auth import keys


def link_token(data_dir):
    return keys.new_sign_in_path(data_dir).partition("link=")[2]


def test_the_admin_key_is_made_once_and_is_32_letters_and_digits(tmp_path):
    assert keys.ensure_admin_key(tmp_path)
    key = keys.admin_key(tmp_path)
    assert not keys.ensure_admin_key(tmp_path)
    assert keys.admin_key(tmp_path) == key
    assert re.fullmatch("[A-Za-z0-9]{32}", key)


def test_only_the_owner_reads_the_secrets(tmp_path):
    keys.ensure_admin_key(tmp_path)
    keys.new_sign_in_path(tmp_path)
    assert [path.stat().st_mode & 0o077 for path in tmp_path.rglob("*")] == [0, 0, 0]


def test_a_sign_in_link_works_once(tmp_path):
    token = link_token(tmp_path)
    assert not keys.redeem_link(tmp_path, "guess")
    assert keys.redeem_link(tmp_path, token)
    assert not keys.redeem_link(tmp_path, token)


def test_a_sign_in_link_lasts_a_day(tmp_path):
    token = link_token(tmp_path)
    yesterday = time.time() - 25 * 3600
    os.utime(tmp_path / "auth/sign-in-link", (yesterday, yesterday))
    assert not keys.redeem_link(tmp_path, token)


def test_a_new_admin_key_voids_the_link(tmp_path):
    token = link_token(tmp_path)
    keys.replace_admin_key(tmp_path)
    assert not keys.redeem_link(tmp_path, token)
