"""Finding the stars that a user means: in files, in the survey's archive, or in the database."""
