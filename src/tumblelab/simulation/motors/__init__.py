"""When the motors reverse: by a schedule, or at random."""
