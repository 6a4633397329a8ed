"""The forms in which follow-up is kept, each brought to a row a subject with tracks."""
