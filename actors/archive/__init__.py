"""What becomes of finished files: upload, the hook and retention."""
