"""What recognition, the aligner and training share: tasks, best paths and adaptation."""
