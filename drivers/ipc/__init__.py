"""Message queues, shared memory and links between processes."""
