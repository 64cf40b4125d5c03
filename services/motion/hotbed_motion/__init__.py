"""One printer: its link, its devices and its running print."""
