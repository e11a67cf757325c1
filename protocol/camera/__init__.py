"""Messages, commands and station files of the cameras."""
