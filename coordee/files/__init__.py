"""Reading scenarios and channels; writing and reading run folders."""
