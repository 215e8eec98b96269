"""Tables with a tie, a respondent or a node in each row, under a header or none."""
