"""Blobs in an S3 bucket."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import certifi
import urllib3
from minio import Minio
from minio.error import MinioException, S3Error

from hotbed_files.settings import S3_URL, FilesSettings
from hotbed_proto.errors import Invalid, NoSpace, Unavailable

PART_BYTES = 8 * 2**20  # held in memory; S3 takes 10,000 parts, so larger files get larger ones
TIMEOUT = urllib3.Timeout(connect=3, read=20)
ABSENT = ("NoSuchKey", "NoSuchBucket")
FULL = ("XMinioStorageFull", "XMinioAdminBucketQuotaExceeded", "QuotaExceeded")


class S3Blobs:
    """The constructor does not contact the server, so the service can start while that is down."""

    def __init__(self, settings: FilesSettings, data_dir: Path) -> None:
        url = S3_URL.fullmatch(settings.s3_url)
        assert url, "the settings have checked it"
        self._host, self._bucket = url["host"], url["bucket"]
        self._prefix = f"{url['prefix']}/".lstrip("/")
        # The library's own pool would wait five minutes for a silent server, five times over.
        pool = urllib3.PoolManager(
            timeout=TIMEOUT,
            maxsize=16,
            ca_certs=os.environ.get("SSL_CERT_FILE") or certifi.where(),
            retries=urllib3.Retry(2, read=1, backoff_factor=0.2, status_forcelist=[500, 502, 503]),
        )
        try:
            self._client = Minio(
                self._host,
                settings.s3_access_key,
                _secret_key(settings, data_dir),
                secure=url["scheme"] == "https",
                region=settings.s3_region or None,
                http_client=pool,
            )
        except ValueError as error:
            raise Invalid(f"[files] s3_url or s3_region: {error}") from None

    def keep(self, sha256: str, staged: Path) -> None:
        with self._asking():
            try:
                self._put(sha256, staged)
            except S3Error as error:
                if error.code != "NoSuchBucket":
                    raise
                self._make_bucket()
                self._put(sha256, staged)

    def read(self, sha256: str, offset: int, length: int) -> bytes:
        with self._asking():
            try:
                # To the S3 library, a length of 0 means "to the end".
                reply = self._client.get_object(
                    self._bucket, self._prefix + sha256, offset, max(length, 1)
                )
            except S3Error as error:
                if error.code in ABSENT:
                    raise FileNotFoundError(sha256) from None
                if error.code == "InvalidRange":  # the range starts at or past the end
                    return b""
                raise
            try:
                return reply.read()[:length]
            finally:
                reply.release_conn()

    def remove(self, sha256: str) -> None:
        with self._asking(), _unless_absent():
            self._client.remove_object(self._bucket, self._prefix + sha256)

    def names(self) -> set[str]:
        with self._asking(), _unless_absent():
            objects = self._client.list_objects(self._bucket, self._prefix)
            return {str(each.object_name).removeprefix(self._prefix) for each in objects}
        return set()

    def _put(self, sha256: str, staged: Path) -> None:
        self._client.fput_object(
            self._bucket,
            self._prefix + sha256,
            str(staged),
            part_size=max(PART_BYTES, staged.stat().st_size // 9000),
            num_parallel_uploads=1,
        )

    def _make_bucket(self) -> None:
        try:
            self._client.make_bucket(self._bucket)
        except S3Error as error:
            if error.code != "BucketAlreadyOwnedByYou":  # another upload was quicker
                raise

    @contextmanager
    def _asking(self) -> Iterator[None]:
        store = f"the S3 store at {self._host}"
        try:
            yield
        except S3Error as error:
            if error.code in FULL:
                raise NoSpace(f"{store} is full") from None
            raise Unavailable(f"{store} refused: {error.code}: {error.message}") from None
        except (MinioException, urllib3.exceptions.HTTPError) as error:
            cause = type(getattr(error, "reason", None) or error).__name__
            raise Unavailable(f"{store} does not answer as it should ({cause})") from None


@contextmanager
def _unless_absent() -> Iterator[None]:
    try:
        yield
    except S3Error as error:
        if error.code not in ABSENT:
            raise


def _secret_key(settings: FilesSettings, data_dir: Path) -> str:
    if not settings.s3_secret_key_file:
        return settings.s3_secret_key
    file = data_dir / Path(settings.s3_secret_key_file).expanduser()
    with suppress(OSError, UnicodeDecodeError):
        return file.read_text(encoding="utf-8-sig").strip()
    raise Invalid(f"[files] s3_secret_key_file: {file} cannot be read")
