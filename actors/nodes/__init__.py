"""The two ends of the link between the controller and each other node."""
