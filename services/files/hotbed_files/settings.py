"""The `[files]` table of hotbed.toml."""

import re
from typing import Annotated, Literal

from msgspec import Meta

from hotbed_proto.kit.settings import Section

S3_URL = re.compile(
    r"(?P<scheme>https?)://(?P<host>[^/@\s]+)/(?P<bucket>[a-z0-9][a-z0-9.-]{1,61}[a-z0-9])"
    r"(?P<prefix>(/[\w-][\w.-]*)*)/?"
)


class FilesSettings(Section, frozen=True):
    max_file_bytes: Annotated[int, Meta(ge=1)] = 16 * 2**30
    store: Literal["local", "s3"] = "local"  # where new contents go
    s3_url: str = ""
    s3_region: str = ""
    s3_access_key: str = ""
    s3_secret_key: str = ""
    s3_secret_key_file: str = ""

    def __post_init__(self) -> None:
        if not self.s3_url:
            if self.store == "s3":
                raise ValueError('store = "s3" needs s3_url')
        elif not S3_URL.fullmatch(self.s3_url):
            raise ValueError("s3_url is not of the form http[s]://HOST[:PORT]/BUCKET[/PREFIX]")
