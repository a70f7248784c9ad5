"""The formats of the files in a run folder, with their readers and writers."""
