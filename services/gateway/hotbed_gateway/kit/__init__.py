"""What the dialects share: calls, credentials, routes, sockets, uploads and cameras."""
