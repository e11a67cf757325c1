"""What passes between actors, nodes and outside programs."""
