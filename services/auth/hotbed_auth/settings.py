"""The `[auth]` table of hotbed.toml."""

from hotbed_proto.kit.settings import Section


class AuthSettings(Section, frozen=True):
    monitor_key_file: str = ""  # where a viewer's key for Prometheus is kept
