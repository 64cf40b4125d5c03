"""The one error that reading a file raises."""

from hotbed_proto.errors import Invalid


class UnreadableFile(Invalid):
    """The file cannot be printed. The message tells its owner why."""

    code = "unreadable_file"
