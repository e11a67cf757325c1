"""The files of the journal, from which interrupted jobs are resumed."""
