"""Released patterns that the kernel's G-code reader has replaced. `_moved.py` points here."""

import re

CODE = re.compile(r"(?:N\d++\s*+)?([GMT])(\d{1,4})(?![\d_])")
WORD = re.compile(r"([A-Z])\s*+(-?\d{0,9}\.?\d{1,20})")
PARAMETER = re.compile(r"""\s(\w++)=["']?+([\w.]++)""")
