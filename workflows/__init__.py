"""Each job that a user asks for, once, for the commands and for notebooks. The files here serve every folder."""
