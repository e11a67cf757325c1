"""The Tcl interpreter that runs macros."""
