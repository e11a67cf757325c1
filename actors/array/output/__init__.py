"""An array's images, from the router to their destinations."""
