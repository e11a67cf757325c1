"""Sources of header items: plug-ins and EPICS variables."""
