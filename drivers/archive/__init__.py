"""rclone, the hook's process, and finished files on the local disk."""
