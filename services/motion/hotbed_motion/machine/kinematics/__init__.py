"""One module for each family of `kinematics:` in [printer]."""
