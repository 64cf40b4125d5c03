"""Sends a message through Apprise. All of it blocks."""

import logging
import mimetypes
from collections.abc import Sequence
from pathlib import Path

import apprise
from apprise.attachment.base import AttachBase
from apprise.attachment.file import AttachFile
from apprise.attachment.memory import AttachMemory

from hotbed_proto.errors import Invalid

MAX_ATTACHMENT_BYTES = 20 * 1024 * 1024

Picture = tuple[str, bytes]  # its media type, and its content


class AppriseClient:
    def __init__(self, url: str, body_format: str) -> None:
        for name in ("apprise", "urllib3"):  # they log addresses, with the tokens in them
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        self._apprise = apprise.Apprise()
        self._body_format = body_format
        if not self._apprise.add(url):
            raise Invalid("Apprise does not understand its `url`")
        self.count = len(self._apprise)  # a `url` may list several

    def send(self, title: str, body: str, attachments: Sequence[AttachBase]) -> bool:
        attach = apprise.AppriseAttachment(list(attachments)) if attachments else None
        return bool(self._apprise.notify(body, title, body_format=self._body_format, attach=attach))


def load_attachment(source: str | Path | Picture) -> AttachBase | None:
    """None if it cannot be had. Left to Apprise, that would stop the whole message."""
    attachment: AttachBase | None
    if isinstance(source, tuple):
        media_type, content = source
        name = f"camera{mimetypes.guess_extension(media_type) or ''}"
        attachment = AttachMemory(content=content, name=name, mimetype=media_type)
    elif isinstance(source, Path):
        attachment = AttachFile(str(source))  # type: ignore[no-untyped-call]
    else:
        attachment = apprise.AppriseAttachment.instantiate(source, cache=True)
    if attachment is not None:
        attachment.max_file_size = MAX_ATTACHMENT_BYTES
    return attachment or None
