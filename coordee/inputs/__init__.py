"""Reading scenarios, problem files and users' channels."""
