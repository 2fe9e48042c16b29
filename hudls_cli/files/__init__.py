"""Images, archives, tables and safe writing. The only package that knows a file format."""
