"""Motors, their queue of steps, and homing: what the toolhead is made of."""
