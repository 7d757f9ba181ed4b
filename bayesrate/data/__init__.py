"""From a file or a frame to a checked table of rows and cells."""
