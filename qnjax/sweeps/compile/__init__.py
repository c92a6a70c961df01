"""From a job to one compiled program."""
