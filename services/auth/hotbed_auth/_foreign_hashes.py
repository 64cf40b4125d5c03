"""Password hashes that came from Moonraker or OctoPrint. Each is replaced at its first use.

$pbkdf2-sha256$ROUNDS$SALT$DIGEST   both in base 64 without padding, and with . for +
$sha512-salted$SALT$DIGEST          both in hexadecimal; the salt follows the password
$argon2id$…                         as ours, but with other costs
"""

import base64
import hashlib
import hmac
import re

from hotbed_proto.errors import Invalid

# A stored hash sets the cost of every attempt to sign in under that name.
MAX_ROUNDS = 2_000_000
MAX_MEMORY_KIB = 128 * 1024
MAX_PASSES = MAX_LANES = 16

_BASE64 = r"(?:[\w./+]{4})*(?:[\w./+]{2,3})?"
_PBKDF2 = re.compile(rf"\$pbkdf2-sha256\$([1-9]\d{{0,8}})\$({_BASE64})\$([\w./+]{{43}})", re.ASCII)
_SHA512 = re.compile(r"\$sha512-salted\$((?:[0-9a-f]{2})*)\$([0-9a-f]{128})")
_ARGON2 = re.compile(
    r"\$argon2(?:id|i)\$v=19\$m=(\d{1,9}),t=(\d{1,9}),p=(\d{1,9})\$[\w/+]{11,}\$[\w/+]{16,}",
    re.ASCII,
)


def check(stored: str) -> None:
    """Raises Invalid unless a password can be checked against this hash, at a bearable cost."""
    if found := _PBKDF2.fullmatch(stored):
        limits = [MAX_ROUNDS]
    elif found := _ARGON2.fullmatch(stored):
        limits = [MAX_MEMORY_KIB, MAX_PASSES, MAX_LANES]
    elif found := _SHA512.fullmatch(stored):
        limits = []
    if not found or "_" in stored:
        raise Invalid("the password's hash is of an unknown kind")
    if any(int(cost) > limit for cost, limit in zip(found.groups(), limits, strict=False)):
        raise Invalid("the password's hash would take too long, or too much memory, to check")


def matches(stored: str, password: str) -> bool:
    """For the hashes that are not Argon2's."""
    secret = password.encode(errors="replace")
    if found := _PBKDF2.fullmatch(stored):
        digest = hashlib.pbkdf2_hmac("sha256", secret, _decode(found[2]), int(found[1]))
        return hmac.compare_digest(digest, _decode(found[3]))
    if found := _SHA512.fullmatch(stored):
        digest = hashlib.sha512(secret + bytes.fromhex(found[1])).digest()
        return hmac.compare_digest(digest, bytes.fromhex(found[2]))
    return False


def _decode(text: str) -> bytes:
    return base64.b64decode(text.replace(".", "+") + "==")
