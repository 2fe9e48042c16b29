"""The command line: a module for each subcommand. The only package that knows click."""
