"""The EPICS gateway. Only `channels` and `server` use caproto."""
