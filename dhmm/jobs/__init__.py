"""What makes a job safe to stop: claims on folders, locks, resuming and spooling."""
