"""Where this package's modules and names used to be, and are now. See docs/compatibility.md."""

MODULES: dict[str, str] = {}

NAMES: dict[str, str] = {
    "hotbed_gateway.call:GRANTED": "hotbed_gateway.permissions:GRANTED",
    "hotbed_gateway.call:permits": "hotbed_gateway.permissions:permits",
    "hotbed_gateway.moonraker.registry:Handler": "hotbed_gateway.methods:Handler",
    "hotbed_gateway.moonraker.rpc:INVALID_REQUEST": "hotbed_gateway.jsonrpc:INVALID_REQUEST",
    "hotbed_gateway.moonraker.rpc:MAX_BATCH": "hotbed_gateway.jsonrpc:MAX_BATCH",
    "hotbed_gateway.moonraker.rpc:MAX_UNANSWERED": "hotbed_gateway.jsonrpc:MAX_UNANSWERED",
    "hotbed_gateway.moonraker.rpc:PARSE_ERROR": "hotbed_gateway.jsonrpc:PARSE_ERROR",
    "hotbed_gateway.moonraker.rpc:Reply": "hotbed_gateway.jsonrpc:Reply",
    "hotbed_gateway.moonraker.transfers:AnyPath": "hotbed_gateway.dialect:AnyPath",
}
