"""Other tools' files, to plain records and back."""
