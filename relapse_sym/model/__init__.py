"""Text and files to a Model. Imports no other folder."""
