"""What a trial prints: the monitoring committee's reports, and sealed sheets. Each is one file."""
