"""Jobs: their records, causes and journal entries, and the history of them."""
