"""Lines that a careful reader would refuse, and that Marlin runs."""

START = "G28\nG90\nM83\nM109 S200\nG1 X20 Y20 Z0.3 F6000\nG1 X60 E2 F1800\n"
# The lines, where Marlin 2 ends up after them, and what it feeds.
ACCEPTED = [
    ("G1 E-4,000000", (60, 20), -4),
    ("G1 X0 Y{machine_depth}", (0, 20), 0),
    ("G1 X5 Y{max_x}", (5, 20), 0),
    ("G1 X70 Y30 E-0.4 F0\nG1 X71 F-5", (71, 30), -0.4),
    ("G2 X80 Y20 R10 E1", (80, 20), 1),
    ("M220 B\nM220 S50\nM220 R\nM221 S50.9\nG1 E2\nM221 T1 S0\nM221 S100", (60, 20), 1),
    ("g1x7y8e1\nG 1 X9\nN7 G1 Y10*3\nG01 X11 (over there)\n(a remark)\n%", (11, 10), 1),
    ("G1 X7 ; a lone CR ends a line\rG1 Y8 E1\r\nM110 N0\nG1\tX9", (9, 8), 1),
    ("G1 X1.5.2 Y--3 E", (1.5, 20), 0),
    ("M104 S[temperature]\nM140 S-1\nM109 T3 S0\nM190 S\nG1 E1", (60, 20), 1),
    ("M106 S{fan} P\nM106 S-3\nM107 P1.0\nM73 P{p}\nM302 P\nG92 E\nM20\nM400 S1", (60, 20), 0),
    (f"M486 A{'long ' * 30}\nM117 {'long ' * 30}\nG1 X1.{'0' * 90}", (1, 20), 0),
    ("M205" + " X10.0000" * 9, (60, 20), 0),
    ("G92 E5\nG90\nG1 E6\nG91\nM82\nG1 X1 E8", (61, 20), 3),
    ("@OCTOLAPSE TAKE-SNAPSHOT\n@resume\nT-1", (60, 20), 0),
]
