"""What can go wrong between hotbed and a printer on the network.

Each message is a sentence for the user that names the cause. It never holds the key.
"""

from typing import ClassVar

from hotbed_motion.driver import CommandError


class RemoteError(CommandError):
    """The printer answered, and refused. Nothing has happened."""

    cause: ClassVar[str] = "refused"  # for programs, in the status object `remote`


class WrongKey(RemoteError):
    cause = "wrong_key"


class Unreachable(RemoteError):
    """No connection could be made, so nothing was sent."""

    cause = "unreachable"
    _may_pass = True


class NoAnswer(Unreachable):
    """The request may have been sent, and no answer came. It may have been carried out."""


class Undecided(RemoteError):
    """The printer shows neither a print nor its end, and may yet go on with it."""


class WrongKind(RemoteError):
    """What answers at that address is not this kind of printer, or its version is too old."""

    cause = "wrong_kind"


class CertificateChanged(RemoteError):
    cause = "certificate_changed"


class CardFull(RemoteError):
    """The printer has no room for the file, or no card."""

    cause = "card_full"


class UploadCut(RemoteError):
    cause = "upload_cut"
    _may_pass = True
