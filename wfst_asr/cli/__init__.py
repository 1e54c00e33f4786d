"""The command line: it parses, calls the library and prints. Results go to stdout, all else to stderr."""
