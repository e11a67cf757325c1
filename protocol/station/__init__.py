"""The files of an Argus station, as HOTM reads them."""
