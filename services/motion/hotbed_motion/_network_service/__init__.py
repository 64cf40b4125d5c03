"""The network service: the nodes of all printers that are reached by their address."""
