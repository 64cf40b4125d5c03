"""`kinematics: limited_corexy`: corexy, with limits for each axis."""

from hotbed_motion.machine.kinematics._kinds import _limited

load = _limited.LimitedKinematics
OPTIONS = {"printer": (_limited.AccelOptions,)}
