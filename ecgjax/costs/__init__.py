"""`ecgjax compile`: what a run would cost on a chip that is not there."""
