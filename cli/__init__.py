"""Commands: parse, call, print; and the launcher of the embedded servers."""
