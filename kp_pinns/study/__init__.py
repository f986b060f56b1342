"""Running the profiles, and turning their records into tables, figures and verdicts."""
