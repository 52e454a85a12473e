"""Links, encodings, and the log and ledger of all that was sent."""
