"""TCP ports, and the lifetimes of their connections."""
