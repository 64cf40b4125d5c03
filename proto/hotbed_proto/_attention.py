"""Which printers need a person, for a caller that has no use for every printer's record."""

from hotbed_proto.contract import Empty, Endpoint

IN_NEED = Endpoint(
    "farm.records.in_need",
    Empty,
    list[str],
    "The names of the printers whose records have an `attention`.",
    repeatable=True,
)
