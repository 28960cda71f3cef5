"""What a notebook or a command can do. The public names are those of `apobin` itself."""
