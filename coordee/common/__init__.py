"""What every other package may use: errors, notes for the user, text files, file locks and atomic writes."""
