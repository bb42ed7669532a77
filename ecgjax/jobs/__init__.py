"""One file for each public verb, named as the verb."""
