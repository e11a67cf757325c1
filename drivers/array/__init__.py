"""Where an array's images go, and the files that it reads."""
