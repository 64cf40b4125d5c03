"""The stores that hold the library's contents: a local folder, an S3 bucket, or both."""

from msgspec import Struct

from hotbed_proto.contract import Empty, Endpoint
from hotbed_proto.files import Blob, Content


class Survey(Struct):
    store: str  # where new contents go: `local` or `s3`
    misplaced: list[Blob]  # contents that are in the other one
    lost: list[str]  # some of the files whose content is in neither


SURVEY = Endpoint(
    "files.store.survey",
    Empty,
    Survey,
    "Compare the catalogue with the stores.",
    repeatable=True,
    timeout_s=300,
)
MOVE_CONTENT = Endpoint(
    "files.store.move",
    Content,
    Empty,
    "Move a content into the store that the settings choose.",
    repeatable=True,
    timeout_s=3600,
)
