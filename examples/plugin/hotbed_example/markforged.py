"""`kinematics: markforged`: X's belt runs along Y, so its motor also turns when Y moves."""

from hotbed_motion.api import Linear, LinearKinematics


class Markforged(LinearKinematics):
    drives = (Linear(x=1, y=1), Linear(y=1), Linear(z=1))
